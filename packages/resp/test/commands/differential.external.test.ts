import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { tmpdir } from 'node:os';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { diceOf, freePorts, HOST, Peer, startCluster, until } from '../harness.js';

const SEEDS = Number(process.env.PSMR_SEEDS ?? 12);
const ROUNDS = 150;

const cluster = await startCluster();
const [redisPort] = await freePorts(1);
const ports = [redisPort, (await cluster.serve()).port];
const redis = spawn('redis-server', ['--bind', HOST, '--port', `${redisPort}`, '--save', ''], {
  cwd: tmpdir(),
  stdio: 'ignore',
});

beforeAll(() => until(async () => (await new Peer(redisPort).send('PING')) === '+PONG'));

afterAll(async () => {
  redis.kill('SIGKILL');
  await Promise.all([once(redis, 'exit'), cluster.stop()]);
});

// Every time is long past or a multiple of STEP_S away, so that no reply depends on how fast the test
// runs. Each span is used once, or GT and LT would compare two readings of the clock.
const STEP_S = 100_000;
const FAR_S = 40_000_000_000;
const BAD_NUMBERS = ['', 'x', '1.5', '+1', '01', '-0', ' 1', '9223372036854775808', '1\0'];
const EXTREMES = ['9223372036854775807', '-9223372036854775808'];
const KEYS = ['a', 'b', 'ab', 'n', '', 'a\r\nb', '\0\xff', 'a*', '[', 'b-]\\'];
const VALUES = [
  '',
  'v',
  '0',
  '7',
  '-3',
  'hello world',
  '\r\n\0\xfe',
  'x'.repeat(400),
  '9007199254740993',
  ...EXTREMES,
  ...BAD_NUMBERS,
];

function generatorOf({ below, pick }) {
  let spans = 0;
  const some = (max, make) => Array.from({ length: below(max + 1) }, make).flat();
  const key = () => pick(KEYS.slice(0, pick([3, KEYS.length])));
  const value = () => pick(VALUES);
  const number = () => (below(6) ? below(25) - 12 : pick([...BAD_NUMBERS, ...EXTREMES]));
  const offset = () => (below(5) ? below(30) - 2 : pick([...BAD_NUMBERS, 5000, 2 ** 30]));
  const time = (option) => {
    const scale = option.startsWith('P') ? 1000 : 1;
    const absolute = option.endsWith('AT');
    // The latest absolute time is one of the documented differences.
    const extremes = option === 'PXAT' ? EXTREMES.slice(1) : EXTREMES;
    if (below(5) === 0) return pick([0, -1, -5000, ...BAD_NUMBERS, ...extremes]);
    if (absolute)
      return (FAR_S + below(3) * STEP_S) * scale + (scale > 1 ? pick([0, 499, 500]) : 0);
    return (1 + below(10) * 1000 + spans++) * STEP_S * scale;
  };
  const timed = () => ((option) => [option, time(option)])(pick(['EX', 'PX', 'EXAT', 'PXAT']));
  const option = () => (below(3) ? pick(['NX', 'xx', 'GET', 'KeepTTL', 'PERSIST', 'EX']) : timed());
  const conditions = () => some(2, () => pick(['NX', 'XX', 'gt', 'GT', 'LT', 'lt', 'zz']));
  const pattern = () => some(5, () => pick([...'ab**??[]^-\\n\0', '[a-c]', '[^a]'])).join('');
  const pairs = () => [key(), value(), ...some(3, () => [key(), value()])];
  const makers = [
    ['GET GETDEL STRLEN INCR DECR TYPE PERSIST TTL PTTL EXPIRETIME PEXPIRETIME', () => [key()]],
    ['SET SETNX GETSET APPEND', () => [key(), value()]],
    ['SET SET SET SET', () => [key(), value(), ...some(3, option)]],
    ['GETEX GETEX', () => [key(), ...some(2, option)]],
    ['SETEX', () => [key(), time('EX'), value()]],
    ['PSETEX', () => [key(), time('PX'), value()]],
    ['MGET DEL UNLINK EXISTS TOUCH WATCH WATCH', () => [key(), ...some(2, key)]],
    ['MSET MSETNX', pairs],
    ['GETRANGE', () => [key(), number(), number()]],
    ['SETRANGE', () => [key(), offset(), value()]],
    ['INCRBY DECRBY', () => [key(), number()]],
    ['RENAME RENAMENX', () => [key(), key()]],
    ['EXPIRE', () => [key(), time('EX'), ...conditions()]],
    ['PEXPIRE', () => [key(), time('PX'), ...conditions()]],
    ['EXPIREAT', () => [key(), time('EXAT'), ...conditions()]],
    ['PEXPIREAT', () => [key(), time('PXAT'), ...conditions()]],
    ['KEYS KEYS', () => [pattern()]],
    [
      'SCAN',
      () => [
        pick([0, 0, 0, 'x']),
        'COUNT',
        pick([999, 999, 0, 'x']),
        ...some(2, () =>
          pick([['MATCH', pattern()], ['TYPE', pick(['string', 'list'])], ['what']]),
        ),
      ],
    ],
    ['DBSIZE MULTI MULTI MULTI EXEC EXEC EXEC EXEC EXEC DISCARD UNWATCH', () => []],
    [pick(['FLUSHALL', 'FLUSHDB']), () => some(2, () => pick(['SYNC', 'async', 'now']))],
    ['PING ECHO NOSUCH', () => some(1, value)],
    ['SELECT', () => [pick([0, 99, -1, 'x'])]],
  ].flatMap(([names, make]) =>
    names.split(' ').map((name) => () => [below(4) ? name : name.toLowerCase(), ...make()]),
  );
  return () => {
    const words = pick(makers)();
    const damage = below(40);
    if (damage === 0 && words.length > 1) words.pop();
    if (damage === 1) words.push('extra');
    return words;
  };
}

/** Takes out what depends on clocks and on the order of keys. */
function plain([name], reply) {
  const sorted = (names) => [...names].sort();
  const scale = /^p(ttl|expiretime)$/i.test(name) ? 1000 : 1;
  if (/^p?(ttl|expiretime)$/i.test(name) && /^:\d/.test(reply)) {
    const seconds = reply.slice(1) / scale;
    if (/ttl/i.test(name)) return seconds > FAR_S / 2 ? 'far' : Math.round(seconds / STEP_S);
    return seconds >= FAR_S ? reply : 'from the clock';
  }
  if (!Array.isArray(reply)) return reply;
  if (/^keys$/i.test(name)) return sorted(reply);
  return /^scan$/i.test(name) ? [reply[1], sorted(reply[2])] : reply;
}

class Side {
  queued = [];

  constructor(port) {
    this.peer = new Peer(port);
  }

  async run(commands) {
    const replies = await this.peer.sendAll(commands);
    return replies.map((reply, i) => {
      const command = commands[i];
      if (reply === '+QUEUED') this.queued.push(command);
      if (reply === '+OK' && /^multi$/i.test(command[0])) this.queued = [];
      if (!/^exec$/i.test(command[0]) || !Array.isArray(reply))
        return [command, plain(command, reply)];
      return reply.slice(1).map((item, j) => [this.queued[j], plain(this.queued[j], item)]);
    });
  }
}

/** Two connections to each server. `same` sends commands on one of each, and compares the replies. */
async function pairUp(protocol) {
  const sides = [0, 1].map(() => ports.map((port) => new Side(port)));
  await Promise.all(
    sides.flat().map(({ peer }) => peer.sendAll([`HELLO ${protocol}`, 'FLUSHALL'])),
  );
  return async (connection, commands, label = '') => {
    const words = commands.map((command) =>
      Array.isArray(command) ? command : command.split(' '),
    );
    const [expected, actual] = await Promise.all(sides[connection].map((side) => side.run(words)));
    expect(actual, label).toEqual(expected);
    return actual;
  };
}

test.each(Array.from({ length: SEEDS }, (_, seed) => seed))(
  'random pipelines get the replies of Redis (seed %i)',
  async (seed) => {
    const dice = diceOf(seed);
    const next = generatorOf(dice);
    const same = await pairUp(2 + (seed % 2));
    for (let round = 0; round < ROUNDS; round++) {
      await same(dice.below(2), Array.from({ length: 1 + dice.below(12) }, next), `round ${round}`);
    }
  },
);

test('RESET forgets the transaction, the watches, the name and the protocol', async () => {
  const same = await pairUp(3);
  await same(0, ['CLIENT SETNAME me', 'WATCH k', 'SET k v', 'MULTI', 'DEL k', 'RESET']);
  await same(0, ['EXEC', 'CLIENT GETNAME', 'MULTI', 'GET k', 'GET none', 'EXEC', 'RESET now']);
});

test('a watch is broken by exactly the commands that break it in Redis', async () => {
  const same = await pairUp(2);
  const changes = [
    'SET k v',
    'SET k v NX',
    'SET k v XX',
    'SET k w;DEL k',
    'MULTI;SET k w;DEL k;EXEC',
    'DEL k',
    'GETDEL k',
    'SET k v PXAT 1',
    'FLUSHALL',
    'SET k w;FLUSHALL',
    'SET other v;DEL other',
    'PERSIST k',
    'GETEX k PERSIST',
    'GETEX k',
    'EXPIRE k 900000',
    'EXPIRE k 900000 XX',
    'EXPIRE k -1',
    'APPEND k ',
    'SETRANGE k 0 ',
    'INCR k',
    'RENAME k k',
    'RENAME k j;RENAME j k',
    'MSETNX k v',
  ];
  for (const before of ['DEL k', 'SET k v', 'SET k v EX 100000', 'SET k v PXAT 1']) {
    for (const change of changes) {
      await same(0, ['FLUSHALL', before, 'WATCH k']);
      await same(1, change.split(';'));
      await same(0, ['MULTI', 'PING', 'EXEC'], `${before}, then ${change}`);
    }
  }
});

test('inline requests, broken frames and the commands of a connection get the replies of Redis', async () => {
  const requests = [
    'ECHO "a\\x41\\n\\"b"',
    "ECHO 'it\\'s \\n'",
    'ECHO a"b c"',
    '  ECHO   ""  ',
    'ECHO "open',
    'ECHO "a"b',
    "ECHO 'a",
    '\r\n\nPING',
    '*0\r\n*-1\r\nPING',
    '*x',
    '*01',
    '*1\r\n:1',
    '*1\r\n$-1',
    '*1\r\n$x',
    'POST / HTTP/1.1',
    'Host: localhost',
    'HELLO 4',
    'HELLO x',
    'HELLO 3 what',
    'HELLO 3 AUTH nobody x',
    'AUTH x',
    'AUTH default x',
    'AUTH a b c',
    'CLIENT',
    'CLIENT GETNAME',
    'CLIENT SETNAME "a b"',
    'CLIENT SETNAME',
    'CONFIG GET nothing',
    'CONFIG GET',
    'COMMAND INFO nothing',
    'FCALL f',
    'QUIT',
  ];
  for (const request of requests) {
    const [expected, actual] = await Promise.all(
      ports.map((port) => new Peer(port).sendRaw(`${request}\r\nPING\r\n`, 2)),
    );
    expect(actual, request).toEqual(expected);
  }
});

test('COMMAND gives the arities and key positions that Redis gives', async () => {
  const [, ...ours] = await new Peer(ports[1]).send('COMMAND');
  const names = ours.map(([, name]) => name.slice(1));
  const [, ...theirs] = await new Peer(ports[0]).send(['COMMAND', 'INFO', ...names]);
  const facts = ([, name, arity, , first, last, stride]) => [name, arity, first, last, stride];
  expect(ours.map(facts)).toEqual(theirs.map(facts));
});
