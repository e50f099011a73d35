import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { Client } from '@psmr/sdk';
import { afterEach, expect, test } from 'vitest';
import {
  expectRefusal,
  fileWith,
  freeAddresses,
  freePorts,
  freshPath,
  initialised,
  LIGHT,
  logged,
  Program,
  REPLICA_BIN,
  runReplica,
  until,
} from './harness.js';

const cleanups = [];
afterEach(() => Promise.all(cleanups.splice(0).map((cleanup) => cleanup())));

const times = (count, make) => Array.from({ length: count }, make);

function clientOf(cluster, options = {}) {
  const client = new Client({ cluster, timeoutMs: 30_000, ...options });
  cleanups.push(() => client.destroy());
  return client;
}

function socketTo(port) {
  const socket = connect({ host: '127.0.0.1', port }).on('error', () => {});
  cleanups.push(() => socket.destroy());
  return socket.setEncoding('latin1');
}

async function ask(socket, command) {
  socket.write(`${command}\r\n`);
  return (await once(socket, 'data'))[0].trim();
}

/** Starts a replica from a shell, after `prelude`, with `redirect` for its output. */
function startInShell(prelude, args, redirect = '') {
  const all = [process.execPath, REPLICA_BIN, 'start', ...LIGHT, ...args].map(String);
  const program = new Program('sh', ['-c', `${prelude}; exec "$@" ${redirect}`, 'sh', ...all]);
  cleanups.push(() => program.stop());
  return program;
}

test('clients beyond the limit of open files are refused, and the log and new peers go on', async () => {
  const addresses = await freeAddresses(2);
  const [first, second] = await Promise.all([1, 2].map((id) => initialised(id, addresses)));
  const respPort = await freePorts();
  const flags = ['--data', first, '--resp-port', respPort, '--snapshot-every', 20];
  const limited = startInShell('ulimit -n 160', flags);
  await logged(limited, '"listening"');
  const replies = await Promise.all(
    times(200, () => ask(socketTo(respPort), 'PING').catch(String)),
  );
  expect(new Set(replies)).toEqual(new Set(['+PONG', '-ERR max number of clients reached']));
  const admitted = replies.filter((reply) => reply === '+PONG').length;
  expect(limited.stderr).toContain(`the limit of 160 open files allows ${admitted} clients`);

  const redis = cleanups.length - 200;
  await cleanups[redis]();
  const writer = await until('a place is free', async () => {
    const socket = socketTo(respPort);
    return (await ask(socket, 'PING').catch(String)) === '+PONG' && socket;
  });
  times(200, () => socketTo(Number(addresses[0].split(':')[1])));
  startInShell('true', ['--data', second]);
  await logged(limited, 'connected to peer');
  for (let i = 0; i < 60; i++) expect(await ask(writer, `SET k ${i}`)).toBe('+OK');
  expect(limited.stderr).not.toContain('EMFILE');
});

test('SIGHUP swaps the token for native and Redis clients, unless its file is bad', async () => {
  const addresses = await freeAddresses(1);
  const respPort = await freePorts();
  const tokenFile = fileWith('old');
  const secrets = ['--token-file', tokenFile, '--peer-secret-file', fileWith('peers')];
  const data = await initialised(1, addresses);
  const replica = startInShell('true', ['--data', data, '--resp-port', respPort, ...secrets]);
  await logged(replica, '"listening"');
  const [before, redis] = [clientOf(addresses, { token: 'old' }), socketTo(respPort)];
  expect(await ask(redis, 'AUTH old')).toBe('+OK');

  writeFileSync(tokenFile, '');
  replica.process.kill('SIGHUP');
  await logged(replica, 'the reload failed');
  replica.process.kill('SIGUSR2');
  await logged(replica, 'ignored SIGUSR2');
  await before.put('k', 'v');

  writeFileSync(tokenFile, 'new');
  replica.process.kill('SIGHUP');
  await once(redis, 'close');
  await expect(before.get('k')).rejects.toMatchObject({ code: 'UNAUTHORIZED' });
  expect(`${await clientOf(addresses, { token: 'new' }).get('k')}`).toBe('v');
  expect(await ask(socketTo(respPort), 'AUTH new')).toBe('+OK');
});

test('a local cluster passes SIGHUP on, and outlives the reader of its output', async () => {
  const basePort = (await freePorts()) - 1;
  const cluster = runReplica([
    'cluster',
    '--size',
    1,
    '--base-port',
    basePort,
    '--data',
    freshPath(),
    '--log-level',
    'info',
    ...LIGHT,
  ]);
  cleanups.push(() => cluster.stop('SIGTERM'));
  cluster.process.stdout.destroy();
  await logged(cluster, 'data is in');
  cluster.process.kill('SIGHUP');
  await logged(cluster, 'reloaded');
  await clientOf([`127.0.0.1:${basePort + 1}`]).put('k', 'v');
});

test('a replica serves and stops although its log cannot be written', async () => {
  const addresses = await freeAddresses(1);
  const replica = startInShell(
    'true',
    ['--data', await initialised(1, addresses)],
    '>/dev/full 2>&1',
  );
  await clientOf(addresses).put('k', 'v');
  expect((await replica.stop('SIGTERM')).code).toBe(0);
});

/** Like libuv, it runs two lookups at a time. Names that start with "dead" never resolve. */
const SLOW_RESOLVER = `
  const dns = require('node:dns');
  const real = dns.lookup;
  const queue = [];
  let running = 0;
  const next = () => running < 2 && queue.shift()?.();
  dns.lookup = (host, options, callback) => {
    if (!host.endsWith('.test')) return real(host, options, callback);
    queue.push(() => {
      running++;
      if (host.startsWith('dead')) return;
      setTimeout(() => {
        running--;
        real('127.0.0.1', options, callback);
        next();
      }, 2000);
    });
    next();
  };`;

test('peers elect a leader when lookups take 2 s, and those of two members never end', async () => {
  const hosts = ['dead1', 'dead2', 'c', 'd', 'e'];
  const listens = await freeAddresses(hosts.length);
  const addresses = listens.map((listen, i) => listen.replace('127.0.0.1', `${hosts[i]}.test`));
  const prelude = `export NODE_OPTIONS='--require ${fileWith(SLOW_RESOLVER)}'`;
  const replicas = await Promise.all(
    [3, 4, 5].map(async (id) => {
      const data = await initialised(id, addresses);
      return startInShell(prelude, ['--data', data, '--listen', listens[id - 1]]);
    }),
  );
  await until('one leads', () => replicas.some(({ stderr }) => stderr.includes('"leading"')));
  expect(replicas[0].stderr).toContain('the name dead1.test is slow to resolve');
});

test('a replica that cannot listen on its address is told of readdress and --listen', async () => {
  const addresses = await freeAddresses(1);
  const [first, second] = await Promise.all(times(2, () => initialised(1, addresses)));
  await logged(startInShell('true', ['--data', first]), '"listening"');
  await expectRefusal(startInShell('true', ['--data', second]), /psmr-replica readdress.*--listen/);
});
