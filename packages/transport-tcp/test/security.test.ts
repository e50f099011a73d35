import { connect as connectTls, createServer as createTlsServer } from 'node:tls';
import { parseAddress } from '@psmr/core';
import { expect, vi } from 'vitest';
import { createDial, TcpTransport } from '../src/index.js';
import { authority } from './certificates.js';
import { clientHello, join, member, peerHello, speak, test, until } from './harness.js';

const loopback = { type: 7, ip: '127.0.0.1' };
const issue = await authority('ours');
const tls = await issue(loopback);
const named = await issue({ type: 2, value: 'localhost' });
const foreign = await (await authority('theirs'))(loopback);
const { ca } = tls;
const peerSecret = 'the peer secret';

test.for([
  [{}, undefined, 'operator'],
  [{}, 'any', 'operator'],
  [{ token: 'user' }, 'user', 'client'],
  [{ token: 'user' }, 'use', 'UNAUTHORIZED'],
  [{ token: 'user' }, undefined, 'UNAUTHORIZED'],
  [{ adminToken: 'root' }, undefined, 'client'],
  [{ adminToken: 'root' }, 'root', 'admin'],
  [{ adminToken: 'root' }, 'other', 'UNAUTHORIZED'],
  [{ token: 'user', adminToken: 'root' }, 'user', 'client'],
  [{ token: 'user', adminToken: 'root' }, 'root', 'admin'],
  [{ token: 'user', adminToken: 'root' }, '', 'UNAUTHORIZED'],
])('under %j the token %j makes: %j', async ([options, token, outcome], { net }) => {
  const replica = await net.replica(1, options);
  const result = await net.client(replica, { token }).then(
    () => {
      const { admin, operator } = replica.clients[0].rights;
      return operator ? (admin ? 'admin' : 'operator') : admin || 'client';
    },
    (error) => error.code,
  );
  expect(result).toBe(outcome);
  expect(replica.clients).toHaveLength(outcome === 'UNAUTHORIZED' ? 0 : 1);
});

test('no secret reaches an error or the log', async ({ net }) => {
  const replica = await net.replica(1, {
    token: 's3-user',
    adminToken: 's3-root',
    peerSecret: 's3',
  });
  const error = await net.client(replica, { token: 's3-wrong' }).catch((thrown) => thrown);
  await replica.logged('UNAUTHORIZED');
  expect(JSON.stringify([error.message, replica.logs])).not.toContain('s3');
});

test('options that would look safe and are not are refused or warned of', async ({ net }) => {
  const base = { id: 1, clusterName: 'test', address: '127.0.0.1:0' };
  expect(() => new TcpTransport({ ...base, peerSecret: '' })).toThrow(/peerSecret/);
  expect(() => new TcpTransport({ ...base, tls: { ...tls, ca: undefined } })).toThrow(/a ca/);
  expect(() => new TcpTransport({ ...base, tls: { ...tls, key: foreign.key } })).toThrow(/PEM/);
  expect(() => createDial({ tls: { ca: 'ca.pem' } })).toThrow(/PEM/);
  expect((await net.replica(1, { token: 'user' })).logs[0].message).toMatch(/no peer secret/);
});

test('what a client sends is never a message from a peer', async ({ net }) => {
  const replica = await net.replica(1, { peerSecret });
  net.raw(replica, { ...peerHello(), ...clientHello }, peerHello(), null, { type: 'accept' });
  await until(() => replica.clients[0]?.messages.length === 3);
  expect(replica.heard).toEqual([]);
});

test.for([['another'], [undefined]])(
  'a peer with the secret %j is refused',
  async ([secret], { net }) => {
    const rememberPeer = vi.fn(async () => false);
    const one = await net.replica(1, { peerSecret, rememberPeer });
    const two = await net.replica(2, { peerSecret: secret, rememberPeer });
    for (const { transport } of [one, two]) transport.setMembers([one, two].map(member));
    await until(() => [one, two].every(({ transport }) => transport.stats().refusals > 0));
    await Promise.all([one.logged('UNAUTHORIZED'), two.logged('UNAUTHORIZED')]);
    expect([rememberPeer.mock.calls, one.failures, two.failures]).toEqual([[], [], []]);
  },
);

test('the peer secret is not on the wire, and a recorded handshake is refused', async ({ net }) => {
  const [one, two] = [await net.replica(1, { peerSecret }), await net.replica(2, { peerSecret })];
  const proxy = await net.proxy(one);
  two.transport.setMembers([member(proxy)]);
  await until(() => two.peers() === 1);
  two.transport.sendToPeer(1, 'once');
  await until(() => one.heard.length === 1);
  expect(Buffer.concat([...proxy.sent, ...proxy.answered]).includes(peerSecret)).toBe(false);
  const replay = net.raw(one);
  replay.socket.write(Buffer.concat(proxy.sent));
  expect(await replay.refusal()).toBe('UNAUTHORIZED');
  expect(one.heard).toHaveLength(1);
});

test.for([
  ['returns the proof that it was given', (proof) => [proof, { known: false }], 'UNAUTHORIZED'],
  ['skips its proof', () => [{ known: false }], 'MALFORMED'],
  ['only claims a lost directory', () => [['error', 'DATA_REPLACED', 'stop']], 'DATA_REPLACED'],
])('a server that %s cannot stop a replica', async ([, answers, code], { net }) => {
  const rememberPeer = vi.fn(async () => true);
  const replica = await net.replica(1, { peerSecret, rememberPeer });
  const { address } = await net.server(async (socket) => {
    const raw = speak(socket);
    raw.send(peerHello());
    socket.on('data', () => {
      const proof = raw.messages.find((message) => message.proof);
      if (proof) for (const answer of answers(proof)) raw.send(answer);
    });
  });
  replica.transport.setMembers([member({ id: 2, address })]);
  await replica.logged(code);
  expect([rememberPeer.mock.calls, replica.failures, replica.peers()]).toEqual([[], [], 0]);
});

test('text from the other end is cut short and made printable', async ({ net }) => {
  const text = `\u001b[2J\n\u202e\u009b${'x'.repeat(3000)}`;
  const server = await net.server((socket) =>
    speak(socket).send(['error', text.slice(0, 9), text]),
  );
  const error = await net.client(server).catch((thrown) => thrown);
  expect(error).toMatchObject({
    code: 'REFUSED',
    message: expect.stringMatching(/^[ -~]{1,410}$/),
  });
  const replica = await net.replica(1);
  net.raw(replica, peerHello({ cluster: text }));
  expect((await replica.logged('WRONG_CLUSTER')).message).toMatch(/^[ -~]{1,410}$/);
});

test('clients and peers talk through TLS, and nothing is readable on the wire', async ({ net }) => {
  const options = { tls, peerSecret, token: 'plain-token' };
  const [one, two] = [await net.echo(options), await net.replica(2, options)];
  const proxy = await net.proxy(one);
  await join(one, two);
  two.transport.sendToPeer(1, 'hello');
  const client = await net.client(proxy, { tls: { ca }, token: 'plain-token' });
  const large = Buffer.alloc(3_000_000, 'plain-text');
  for (let i = 0; i < 3; i++) client.connection.send(large);
  await until(() => client.messages.length === 3 && one.heard.length === 1);
  expect(client.messages.every((bin) => bin.equals(large))).toBe(true);
  expect(Buffer.concat([...proxy.sent, ...proxy.answered]).includes('plain-')).toBe(false);
  client.connection.close();
  expect([await client.closed(), await one.clients[0].closed()]).toEqual([undefined, undefined]);
  await until(() => one.transport.stats().clients === 0);
});

test('a certificate for a host name is accepted under that name', async ({ net }) => {
  const replica = await net.echo({ tls: named });
  const address = replica.address.replace('127.0.0.1', 'localhost');
  expect(await (await net.client({ address }, { tls: { ca } })).ask('hi')).toBe('hi');
});

test.for([
  ['a plain client at a TLS replica', tls, undefined, /requires TLS/],
  ['a TLS client at a plain replica', undefined, { ca }, /does not speak TLS/],
  ['a replica certified by another CA', foreign, { ca }, /check the certificates/],
  ['a replica certified for another host', named, { ca }, /not valid for that host/],
  ['a client certified by another CA', tls, { ...foreign, ca }, /not trusted/],
])('%s fails clearly', async ([, replicaTls, clientTls, text], { net }) => {
  const replica = await net.replica(1, { tls: replicaTls });
  await expect(net.client(replica, { tls: clientTls })).rejects.toMatchObject({
    code: 'TLS_FAILED',
    message: expect.stringMatching(text),
  });
  await until(() => replica.transport.stats().handshakesPending === 0);
  expect(replica.clients).toEqual([]);
});

test('a TLS client takes a closed port for network trouble', async ({ net }) => {
  const replica = await net.replica(1, { tls });
  await replica.transport.close();
  await expect(net.client(replica, { tls: { ca } })).rejects.toMatchObject({ code: 'UNREACHABLE' });
});

test('a stalled or garbled TLS handshake is ended', async ({ net }) => {
  const replica = await net.replica(1, { tls, handshakeTimeoutMs: 100 });
  const sockets = [[0x16], [0x16, 3, 1, 0, 4, 9, 0, 0, 0]].map((bytes) => {
    const socket = net.socket(replica).resume();
    socket.write(Buffer.from(bytes));
    return socket;
  });
  await until(() => sockets.every((socket) => socket.destroyed));
  await until(() => replica.transport.stats().handshakesPending === 0);
  expect(replica.failures).toEqual([]);
});

test('a peer without a certificate is refused', async ({ net }) => {
  const replica = await net.replica(1, { tls });
  const raw = speak(connectTls({ ...parseAddress(replica.address), ca }));
  raw.send(peerHello());
  expect(await raw.refusal()).toBe('TLS_FAILED');
});

test.for([
  ['another CA', { ...foreign, ca }, /not trusted/],
  ["another host than the member's", named, /certificate of replica 2 is not valid/],
])('a peer certified for %s is refused', async ([, peerTls, text], { net }) => {
  const rememberPeer = vi.fn(async () => true);
  const one = await net.replica(1, { tls, rememberPeer });
  const two = await net.replica(2, { tls: peerTls, address: 'localhost:1', listen: '127.0.0.1:0' });
  one.transport.setMembers([member(two)]);
  two.transport.setMembers([member(one)]);
  await until(() => two.logs.some(({ message }) => text.test(message)));
  await one.logged('TLS_FAILED');
  expect([rememberPeer.mock.calls, one.peers(), two.peers()]).toEqual([[], 0, 0]);
});

test('a stranger is checked again once its address as a member is known', async ({ net }) => {
  const one = await net.replica(1, { tls });
  const two = await net.replica(2, { tls: named, address: 'localhost:1', listen: '127.0.0.1:0' });
  two.transport.setMembers([member(one)]);
  await until(() => two.peers() === 1 && one.transport.stats().handshakesPending === 0);
  one.transport.setMembers([member(two)]);
  await until(() => two.peers() === 0);
  expect(two.logs.at(-1).message).toMatch(/certificate of replica 2 is not valid/);
});

test('a proof does not carry over from one TLS session to another', async ({ net }) => {
  const options = { tls, peerSecret };
  const [one, two] = [await net.replica(1, options), await net.replica(2, options)];
  const relay = (near) => {
    const far = connectTls({ ...parseAddress(one.address), ...tls }).on('error', () => {});
    near.pipe(far).pipe(near);
  };
  const { address } = await net.server(relay, (onSocket) => createTlsServer(tls, onSocket));
  two.transport.setMembers([member({ id: 1, address })]);
  await two.logged('UNAUTHORIZED');
  expect(two.peers()).toBe(0);
});
