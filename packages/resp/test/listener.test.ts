import { BUNDLE_HEADER } from '@psmr/kvstore/commands';
import { Redis } from 'ioredis';
import { createClient } from 'redis';
import { afterAll, beforeEach, expect, test } from 'vitest';
import { diceOf, encode, HOST, Peer, startCluster, until } from './harness.js';

const MiB = 2 ** 20;
const cluster = await startCluster();
const listener = await cluster.serve();
const { port } = listener;
const peer = new Peer(port);

beforeEach(() => peer.send('FLUSHALL'));
afterAll(() => cluster.stop());

test('Redis clients and native ones share the keys', async () => {
  await peer.send(['SET', '\0\xff', '\r\n\xfe']);
  expect(await cluster.admin.get(Buffer.of(0, 255))).toEqual(Buffer.of(13, 10, 254));
  await peer.send('WATCH k');
  await cluster.admin.put('k', 'native');
  expect(await peer.sendAll(['MULTI', 'DEL k', 'EXEC', 'GET k'])).toEqual([
    '+OK',
    '+QUEUED',
    'nil*',
    '$native',
  ]);
});

test('a long pipeline, cut anywhere, runs in order and is answered in order', async () => {
  const { below, pick } = diceOf(1);
  let count = 0;
  const turns = Array.from({ length: 3000 }, (_, i) =>
    pick([
      () => [['INCR', 'n'], `:${++count}`],
      () => [['GET', 'n'], count ? `$${count}` : 'nil$'],
      () => [['ECHO', i], `$${i}`],
    ])(),
  );
  const text = turns.map(([words]) => encode(words)).join('');
  const replies = peer.sendRaw('', turns.length);
  for (let at = 0, size = 0; at < text.length; at += size) {
    size = 1 + below(pick([3, 100, 3000]));
    peer.socket.write(text.slice(at, at + size));
    await new Promise(setImmediate);
  }
  expect(await replies).toEqual(turns.map(([, reply]) => reply));
});

test('a reply is in the protocol of its request', async () => {
  const replies = await new Peer(port).sendAll(['GET k', 'HELLO 3', 'GET k']);
  expect([replies[0], replies[1][0], replies[2]]).toEqual(['nil$', '%', '_']);
});

test('a client that stops writing still gets its replies', async () => {
  const leaving = new Peer(port);
  const replies = leaving.sendAll(Array(600).fill('INCR n'));
  leaving.socket.end('*2\r\n$4\r\nINCR');
  expect((await replies).at(-1)).toBe(':600');
  await leaving.closed;
});

test('a time to live counts down on an idle cluster, and the key then goes', async () => {
  await peer.send('SET k v PX 100000');
  await until(async () => Number((await peer.send('PTTL k')).slice(1)) < 99_900);
  await peer.send('PEXPIRE k 30');
  await until(async () => (await peer.send('DBSIZE')) === ':0');
  expect(await peer.send('TTL k')).toBe(':-2');
});

test('a scan in small pages gives each key once', async () => {
  const keys = Array.from({ length: 300 }, (_, i) => `k${i}`);
  await peer.send(['MSET', ...keys.flatMap((key) => [key, 'v'])]);
  const seen = [];
  let cursor = '$0';
  do {
    const [, next, [, ...names]] = await peer.send(`SCAN ${cursor.slice(1)} MATCH k1*`);
    expect(names.length).toBeLessThanOrEqual(10);
    seen.push(...names.map((name) => name.slice(1)));
    cursor = next;
  } while (cursor !== '$0');
  expect(seen.sort()).toEqual(keys.filter((key) => key.startsWith('k1')).sort());
});

test('what passes a limit is refused, and the connection goes on', async () => {
  const many = Array.from({ length: 4097 }, (_, i) => i);
  const replies = await peer.sendAll([
    ['SET', 'k', 'x'.repeat(4 * MiB + 1)],
    ['GET', 'k'.repeat(65_537)],
    ['DEL', ...many],
    ['KEYS', '?'.repeat(1025)],
    `SETRANGE k ${4 * MiB - 1} x`,
    'APPEND k y',
    'MGET k k k',
    'LPUSH list a',
    'STRLEN k',
  ]);
  expect(replies).toEqual(
    [
      /exceeds/,
      /a key may/,
      /4096 keys/,
      /a pattern may/,
      /^:4194304/,
      /TOO_LARGE/,
      /does not fit/,
      /unknown command 'LPUSH'/,
      /^:4194304/,
    ].map((pattern) => expect.stringMatching(pattern)),
  );
});

test('a transaction that is too long, or whose WATCH failed, runs nothing', async () => {
  const long = await peer.sendAll(['MULTI', 'SET k v', ...Array(8192).fill('PING'), 'EXEC']);
  expect(long.at(-1)).toMatch(/^-EXECABORT/);
  const replies = await peer.sendAll([
    ['WATCH', 'k'.repeat(65_537)],
    'MULTI',
    'SET k v',
    'EXEC',
    'GET k',
  ]);
  expect(replies).toEqual([expect.stringMatching(/^-ERR/), '+OK', '+QUEUED', 'nil*', 'nil$']);
});

test('a client that reads nothing is no longer served, until it reads', async () => {
  const deaf = new Peer(port);
  const total = 3000;
  await peer.send(['SET', 'k', 'x'.repeat(40_000)]);
  const before = listener.stats().commands;
  deaf.socket.removeAllListeners('data').pause();
  deaf.socket.write(`${encode(['GET', 'k']).repeat(total)}SET done 1\r\n`);
  await until(() => listener.stats().commands - before > (64 * MiB) / 40_000);
  // Each of these is a round trip in which the other connection could have run a full window.
  for (let i = 0; i < 30; i++) expect(await peer.send('GET done')).toBe('nil$');
  let bytes = 0;
  deaf.socket
    .on('data', (chunk) => {
      bytes += chunk.length;
    })
    .resume();
  await until(() => bytes === total * 40_010 + 5);
});

test.each(['POST', 'GET', 'PUT'])('an HTTP %s is dropped, with its body', async (method) => {
  const replies = await new Peer(port).sendRaw(
    `${method} / HTTP/1.1\r\nHost: x\r\n\r\nSET k v\r\n`,
  );
  expect([...replies, await peer.send('GET k')]).toEqual(['closed', 'nil$']);
});

test('clients past the limit are told so, and one that leaves makes room', async () => {
  const small = await cluster.serve({ clientsMax: 1 });
  const first = new Peer(small.port);
  await first.send('PING');
  expect(await new Peer(small.port).sendRaw('')).toEqual(['-ERR max number of clients reached']);
  await first.send('QUIT');
  await until(() => small.stats().connections === 0);
  expect(await new Peer(small.port).send('PING')).toBe('+PONG');
  expect(small.stats()).toEqual({
    connections: 1,
    bufferBytes: expect.any(Number),
    waitingConnections: 0,
    refusedConnections: 1,
    droppedConnections: 0,
    commands: 3,
  });
  await expect(cluster.serve({ port: small.port })).rejects.toMatchObject({
    code: 'ADDRESS_IN_USE',
  });
});

test('closing answers every command that it lets run', async () => {
  const closing = await cluster.serve();
  const replies = new Peer(closing.port).sendAll(Array(5000).fill('INCR n'));
  await until(() => closing.stats().commands > 0);
  await closing.close();
  const last = (await replies).findLast((reply) => reply !== 'closed');
  expect(await peer.send('INCRBY n 0')).toBe(last);
});

test('FCALL passes keys and arguments, or one JSON object, and converts the result', async () => {
  const bundle = `${BUNDLE_HEADER}
    exports.echo = { keys: () => ({}), run: (tx, args) => args.result === undefined ? args : args.result };
    exports.swap = {
      keys: ({ keys }) => ({ write: keys }),
      run(tx, { keys, args }) {
        if (!args[0]) throw new Error('no value');
        const old = tx.getString(keys[0]);
        tx.put(keys[0], args[0]);
        return old;
      },
    };`;
  await cluster.admin.execute({ op: 'deploy', bundle });
  const error = (pattern) => expect.stringMatching(pattern);
  const turns = [
    ['FCALL swap 1 k \xc3\xa9', 'nil$'],
    ['FCALL swap 1 k b', '$\xc3\xa9'],
    ['GET k', '$b'],
    ['FCALL echo 2 a b c', `$${JSON.stringify({ keys: ['a', 'b'], args: ['c'] })}`],
    [
      'FCALL echo 0 {"result":[1,1.5,"a",true,null,[]]}',
      ['*', ':1', '$1.5', '$a', ':1', 'nil$', ['*']],
    ],
    ['FCALL swap 1 k', error(/^-ERR PROCEDURE_FAILED: .*no value/)],
    ['FCALL nothing 0', error(/^-ERR NO_SUCH_PROCEDURE/)],
    ['FCALL echo 0 {', error(/^-ERR .*JSON/)],
    ['FCALL echo 1', error(/can't be greater/)],
    ['FCALL echo 0 \xff', error(/UTF-8/)],
    ['MULTI', '+OK'],
    ['FCALL echo 0', error(/not allowed inside a transaction/)],
    ['EXEC', error(/^-EXECABORT/)],
  ];
  expect(await peer.sendAll(turns.map(([command]) => command))).toEqual(
    turns.map(([, reply]) => reply),
  );
});

test('ioredis works as it comes', async () => {
  const client = new Redis(port, HOST);
  expect(await client.set('k', 'v', 'EX', 100)).toBe('OK');
  await client.watch('n');
  const [counted, [failure]] = await client.multi().incr('n').incr('k').exec();
  expect([counted, failure.message]).toEqual([
    [null, 1],
    'ERR value is not an integer or out of range',
  ]);
  expect((await client.scanStream().toArray()).flat().sort()).toEqual(['k', 'n']);
  expect(await client.quit()).toBe('OK');
});

test('node-redis works as it comes', async () => {
  const client = await createClient({ url: `redis://${HOST}:${port}` }).connect();
  expect(await client.set('k', 'v', { expiration: { type: 'EX', value: 100 } })).toBe('OK');
  await client.watch('n');
  expect(await client.multi().incr('n').mGet(['k', 'none']).exec()).toEqual([1, ['v', null]]);
  await client.watch('n');
  await peer.send('INCR n');
  await expect(client.multi().incr('n').exec()).rejects.toThrow(/watched keys has been changed/);
  expect(await client.info()).toContain('redis_version:7');
  await client.reset();
  const lock = { condition: 'NX', expiration: { type: 'PX', value: 100_000 } } as const;
  const taken = await Promise.all(['a', 'b'].map((token) => client.set('lock', token, lock)));
  expect(taken).toEqual(['OK', null]);
  const keys = [];
  for await (const page of client.scanIterator()) keys.push(...page);
  expect(keys.sort()).toEqual(['k', 'lock', 'n']);
  await client.close();
});
