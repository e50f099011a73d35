import { afterAll, expect, test } from 'vitest';
import { encode, Peer, startCluster, until } from '../harness.js';

const MiB = 2 ** 20;
const cluster = await startCluster();
const value = 'x'.repeat(MiB);

afterAll(() => cluster.stop());

test('clients that stall with memory in hand are dropped once others have waited for it', async () => {
  const listener = await cluster.serve({ bufferTargetBytes: MiB / 2 });
  const request = encode(['SET', 'k', value]);
  for (let i = 0; i < 5; i++) new Peer(listener.port).socket.write(request.slice(0, -2));
  await until(() => listener.stats().waitingConnections > 0);
  expect(await new Peer(listener.port).sendRaw(request)).toEqual(['+OK']);
  expect(listener.stats().droppedConnections).toBeGreaterThan(0);
});

test('closing does not wait for ever for a client that reads nothing and has postponed reads', async () => {
  const listener = await cluster.serve({ bufferTargetBytes: MiB / 2 });
  const peer = new Peer(listener.port);
  await peer.send(['SET', 'k', value]);
  peer.socket.pause();
  peer.sendAll(Array(64).fill('GET k'));
  await until(() => listener.stats().commands === 65 && listener.stats().bufferBytes > MiB / 2);
  listener.close();
  await until(() => listener.stats().connections === 0);
});
