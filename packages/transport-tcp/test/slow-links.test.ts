import { expect } from 'vitest';
import { clientHello, join, test, until } from './harness.js';

const MiB = 1024 * 1024;

test('part of a frame is progress at both ends of a connection, and from a peer', async ({
  net,
}) => {
  const [one, two] = [await net.echo(), await net.replica(2)];
  const client = await net.client(one);
  await client.ask('whole');
  expect([client.progress, one.clients[0].progress]).toEqual([0, 0]);
  await client.ask(Buffer.alloc(MiB));
  expect(client.progress).toBeGreaterThan(0);
  expect(one.clients[0].progress).toBeGreaterThan(0);

  await join(one, two);
  one.transport.sendToPeer(2, Buffer.alloc(MiB));
  await until(() => two.heard.length === 1);
  expect(new Set(two.progress)).toEqual(new Set([1]));
});

test('unsentBytes falls while one large frame is being read', async ({ net }) => {
  const replica = await net.replica(1);
  const { socket } = net.raw(replica, clientHello);
  await until(() => replica.clients.length === 1);
  const { connection } = replica.clients[0];
  const seen = new Set();
  socket.removeAllListeners('data').on('data', () => seen.add(connection.unsentBytes));
  connection.send(Buffer.alloc(48 * MiB));
  await until(() => connection.unsentBytes === 0);
  expect([...seen].filter((bytes) => bytes > 0 && bytes < 40 * MiB).length).toBeGreaterThan(2);
});
