import { afterAll, expect, test } from 'vitest';
import { encode, Peer, startCluster, until } from '../harness.js';

const KiB = 2 ** 10;
const MiB = 2 ** 20;
const cluster = await startCluster();
const markedValue = (mark, bytes = 256 * KiB) => `${mark};`.padEnd(bytes, 'x');
const peersOf = ({ port }, count) => Array.from({ length: count }, () => new Peer(port));
const startOf = (reply) => reply.split(';')[0];
/** Without slowing down, these tests pass the bound at which connections are dropped. */
const tight = { bufferTargetBytes: MiB, bufferBytesMax: 16 * MiB };

afterAll(() => cluster.stop());

test('clients that send more than fits are slowed down, and none is dropped', async () => {
  const listener = await cluster.serve(tight);
  const peers = peersOf(listener, 40);
  const request = encode(['SET', 'k', markedValue('v', 600 * KiB)]);
  for (const { socket } of peers) socket.write(request.slice(0, -2));
  await until(
    () => listener.stats().waitingConnections >= 30 || listener.stats().droppedConnections,
  );
  expect(await new Peer(listener.port).send('GET absent')).toBe('nil$');
  const replies = await Promise.all(peers.map((peer) => peer.sendRaw('\r\n')));
  expect(replies.flat()).toEqual(Array(40).fill('+OK'));
});

test('replies that do not fit are postponed, and then come in order and before a later write', async () => {
  const listener = await cluster.serve({ ...tight, bufferBytesMax: 8 * MiB });
  const peers = peersOf(listener, 2);
  const reads = 40;
  for (const [i, peer] of peers.entries()) {
    await peer.sendAll([['SET', `large${i}`, markedValue(i)], `SET small${i} s`]);
    peer.socket.pause();
  }
  const answered = peers.map((peer, i) => {
    const pair = [`GET large${i}`, `GET small${i}`];
    return peer.sendAll([...Array(reads).fill(pair).flat(), `SET large${i} new`, `GET large${i}`]);
  });
  await until(() => listener.stats().bufferBytes > MiB);
  expect(await new Peer(listener.port).send('GET small0')).toBe('$s');
  for (const { socket } of peers) socket.resume();
  for (const [i, replies] of (await Promise.all(answered)).entries()) {
    const pairs = Array(reads)
      .fill([`$${i}`, '$s'])
      .flat();
    expect(replies.map(startOf)).toEqual([...pairs, '+OK', '$new']);
  }
});

test('a reload closes the connections whose password is gone, and no others', async () => {
  const listener = await cluster.serve({ token: 'old', adminToken: 'admin' });
  const [revoked, admin, late] = peersOf(listener, 3);
  expect([await revoked.send('AUTH old'), await admin.send('AUTH admin')]).toEqual(['+OK', '+OK']);
  expect(() => listener.reload({})).toThrow('cannot add or remove');
  listener.reload({ token: 'new', adminToken: 'admin' });
  await revoked.closed;
  expect(await admin.send('PING')).toBe('+PONG');
  expect(await late.sendAll(['AUTH old', 'AUTH new'])).toEqual([
    expect.stringMatching(/^-WRONGPASS/),
    '+OK',
  ]);
});
