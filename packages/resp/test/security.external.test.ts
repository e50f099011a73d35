import { execFileSync } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { connect } from 'node:tls';
import { Redis } from 'ioredis';
import { createClient } from 'redis';
import { afterAll, expect, test } from 'vitest';
import { ADMIN_TOKEN, HOST, Peer, startCluster } from './harness.js';

const token = 'the-client-token-of-these-tests';
const folder = mkdtempSync(join(tmpdir(), 'psmr-resp-tls-'));
const [certFile, keyFile] = [join(folder, 'cert.pem'), join(folder, 'key.pem')];
const request = `req -x509 -newkey ed25519 -nodes -subj /CN=psmr -addext subjectAltName=IP:${HOST}`;
execFileSync('openssl', [...request.split(' '), '-out', certFile, '-keyout', keyFile], {
  stdio: 'ignore',
});
const ca = readFileSync(certFile);
const cluster = await startCluster({
  token,
  tls: { cert: ca, key: readFileSync(keyFile), ca },
  flags: ['--tls-cert', certFile, '--tls-key', keyFile, '--tls-ca', certFile],
});
const { port } = await cluster.serve({ adminToken: ADMIN_TOKEN });
const securePeer = () => new Peer(port, connect({ host: HOST, port, ca }));

afterAll(async () => {
  await cluster.stop();
  rmSync(folder, { recursive: true });
});

test('nothing is served before the token is given', async () => {
  const attempts = [
    'SET k v',
    'INFO',
    'MULTI',
    'HELLO 3',
    'AUTH wrong',
    `AUTH other ${token}`,
    'HELLO 3 AUTH default wrong',
    'GET k',
  ];
  const replies = await securePeer().sendAll([...attempts, `AUTH ${token}`, 'GET k']);
  expect(replies.map((reply) => reply.split(' ')[0])).toEqual([
    ...Array(4).fill('-NOAUTH'),
    ...Array(3).fill('-WRONGPASS'),
    '-NOAUTH',
    '+OK',
    'nil$',
  ]);
});

test('either token opens a connection, and lifts the limits on strangers at once', async () => {
  for (const greeting of [`AUTH default ${ADMIN_TOKEN}`, `HELLO 2 AUTH default ${token}`]) {
    const replies = await securePeer().sendAll([
      greeting,
      ['SET', 'big', 'x'.repeat(1e6)],
      'STRLEN big',
    ]);
    expect(replies.slice(1)).toEqual(['+OK', ':1000000']);
  }
  const refused = await securePeer().sendAll([['AUTH', 'x'.repeat(20_000)], 'PING']);
  expect(refused).toEqual(['-ERR Protocol error: unauthenticated bulk length', 'closed']);
});

test('RESET asks for the token again', async () => {
  const replies = await securePeer().sendAll([`AUTH ${token}`, 'RESET', 'GET k']);
  expect(replies).toEqual(['+OK', '+RESET', expect.stringMatching(/^-NOAUTH/)]);
});

test('a client without TLS gets nowhere', async () => {
  expect(await new Peer(port).send(`AUTH ${token}`)).toBe('closed');
});

test('client libraries connect with TLS and a password', async () => {
  const io = new Redis({ host: HOST, port, password: token, tls: { ca } });
  const node = await createClient({
    password: token,
    socket: { host: HOST, port, tls: true, ca },
  }).connect();
  await io.set('shared', 'v');
  expect(await node.get('shared')).toBe('v');
  await Promise.all([io.quit(), node.close()]);
});
