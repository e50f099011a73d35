import { createDial } from '@psmr/transport-tcp';
import { afterAll, expect, test } from 'vitest';
import { encode, Peer, startCluster, until } from '../harness.js';

const KiB = 2 ** 10;
const MiB = 2 ** 20;
const cluster = await startCluster();
const text = (bytes) => 'x'.repeat(bytes);

afterAll(() => cluster.stop());

function deafen(peer) {
  peer.socket.removeAllListeners('data').pause();
}

function countReplyBytes(peer) {
  const count = { bytes: 0 };
  peer.socket
    .on('data', (chunk) => {
      count.bytes += chunk.length;
    })
    .resume();
  return count;
}

const watches = Array.from({ length: 40 }, (_, i) => ['WATCH', `${i}${text(60 * KiB)}`]);

test.each([
  ['a request that never ends', `*2\r\n$4\r\nECHO\r\n$${8 * MiB}\r\n${text(5 * MiB)}`],
  ['a transaction', `MULTI\r\n${encode(['SET', 'k', text(50 * KiB)]).repeat(100)}`],
  ['a transaction of short commands', `MULTI\r\n${'INFO\r\n'.repeat(8000)}`],
  ['watches', watches.map(encode).join('')],
  ['unread replies', 'GET big\r\n'.repeat(200)],
])('the connection that holds most is dropped, and no other: %s', async (_what, input) => {
  const listener = await cluster.serve({ bufferBytesMax: 4 * MiB });
  const [modest, greedy] = [new Peer(listener.port), new Peer(listener.port)];
  await modest.sendAll([['SET', 'big', text(200 * KiB)], 'MULTI', ['SET', 'k', text(100 * KiB)]]);
  await greedy.send('PING');
  deafen(greedy);
  greedy.socket.write(input);
  await until(() => listener.stats().connections === 1);
  expect(await modest.send('EXEC')).toEqual(['*', '+OK']);
  await modest.send('QUIT');
  await until(() => listener.stats().connections === 0);
  expect(listener.stats().bufferBytes).toBe(0);
});

test('connections that are each within the bound are held to it together', async () => {
  const listener = await cluster.serve({ bufferBytesMax: 4 * MiB });
  const peers = Array.from({ length: 12 }, () => new Peer(listener.port));
  for (const peer of peers) {
    await peer.sendAll(['MULTI', ['SET', 'k', text(600 * KiB)]]);
    expect(listener.stats().bufferBytes).toBeLessThanOrEqual(4 * MiB);
  }
  const replies = await Promise.all(peers.map((peer) => peer.send('DISCARD')));
  const kept = replies.filter((reply) => reply === '+OK').length;
  expect(kept).toBeGreaterThanOrEqual(3);
  expect(kept).toBeLessThanOrEqual(6);
});

test('idle connections give up their spare room, and stay', async () => {
  const listener = await cluster.serve({ bufferBytesMax: 4 * MiB });
  const peers = Array.from({ length: 12 }, () => new Peer(listener.port));
  for (const peer of peers) await peer.send(['ECHO', text(500 * KiB)]);
  const replies = await Promise.all(peers.map((peer) => peer.send('PING')));
  expect(replies).toEqual(Array(12).fill('+PONG'));
});

test('a transaction counts until it is answered', async () => {
  const overTcp = createDial({});
  let reach: () => void;
  const reachable = new Promise<void>((resolve) => {
    reach = resolve;
  });
  const dial = (...args) => reachable.then(() => overTcp(...args));
  const listener = await cluster.serve({ dial });
  const replies = new Peer(listener.port).sendAll(['MULTI', ['ECHO', text(3 * MiB)], 'EXEC']);
  await until(() => listener.stats().commands === 3);
  const { bufferBytes } = listener.stats();
  reach();
  expect(bufferBytes).toBeGreaterThan(3 * MiB);
  expect((await replies)[2][1]).toHaveLength(1 + 3 * MiB);
});

test('a client that reads only once its whole pipeline is written gets every reply', async () => {
  const peer = new Peer((await cluster.serve()).port);
  const request = Buffer.from(encode(['ECHO', text(MiB)]));
  const total = 128;
  deafen(peer);
  for (let i = 0; i < total; i++)
    await new Promise((resolve) => peer.socket.write(request, resolve));
  peer.socket.end('PING\r\n');
  const count = countReplyBytes(peer);
  await peer.closed;
  expect(count.bytes).toBe(total * `$${MiB}\r\n${text(MiB)}\r\n`.length + '+PONG\r\n'.length);
});

test('short replies that gather behind unread ones arrive, even after QUIT', async () => {
  const listener = await cluster.serve();
  const peer = new Peer(listener.port);
  deafen(peer);
  peer.socket.write(encode(['ECHO', text(MiB)]).repeat(24));
  await until(() => listener.stats().commands === 24);
  peer.socket.write('PING\r\nQUIT\r\n');
  await until(() => listener.stats().commands === 26);
  const count = countReplyBytes(peer);
  await peer.closed;
  expect(count.bytes).toBe(24 * `$${MiB}\r\n${text(MiB)}\r\n`.length + '+PONG\r\n+OK\r\n'.length);
});

test('a bound that is not above 0 is refused', async () => {
  await expect(cluster.serve({ bufferBytesMax: 0 })).rejects.toMatchObject({ code: 'BAD_OPTION' });
});
