import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect } from 'vitest';
import { clientHello, frameOf, member, test, until } from './harness.js';

const MiB = 1024 * 1024;

describe.concurrent('on a saturated link', () => {
  test('a frame that is still arriving is not cut, though no heartbeat comes back', async ({
    net,
  }) => {
    const [one, two] = [await net.replica(1), await net.replica(2)];
    const proxy = await net.proxy(two);
    one.transport.setMembers([member(proxy)]);
    await until(() => one.peers() === 1);
    one.transport.sendToPeer(2, 'up');
    await until(() => two.heard.length === 1);
    const [[near, far]] = proxy.pairs;
    for (const socket of [near, far]) socket.unpipe().pause();
    one.transport.sendToPeer(2, 'x'.repeat(50_000));
    await until(() => {
      far.write(near.read(1) ?? '');
      return far.destroyed || proxy.pairs[1]?.[0].destroyed;
    });
    expect(far.destroyed).toBe(false);
    near.pipe(far);
    await until(() => two.heard.length === 2);
  });

  test('peers connect although each answer takes longer than a dial is first given', async ({
    net,
  }) => {
    const [one, two] = [await net.replica(1), await net.replica(2, { handshakeTimeoutMs: 3500 })];
    const { address } = await net.server((near) => {
      const far = net.socket(two);
      near.pipe(far);
      far.on('data', (chunk) => setTimeout(() => near.write(chunk), 1900));
    });
    one.transport.setMembers([member({ id: 2, address })]);
    await until(() => one.peers() === 1);
    one.transport.sendToPeer(2, 'through');
    await until(() => two.heard.length === 1);
  });

  test('a closed connection lingers for as long as its last frame is being read', async ({
    net,
  }) => {
    const replica = await net.replica(1);
    const raw = net.raw(replica, clientHello);
    await raw.next();
    const socket = raw.socket.removeAllListeners('data').pause();
    const { connection } = replica.clients[0];
    connection.send(Buffer.alloc(48 * MiB));
    connection.close();
    let bytes = 0;
    let allowedBytes = 0;
    socket.on('data', (chunk) => {
      bytes += chunk.length;
      if (bytes >= allowedBytes) socket.pause();
    });
    for (let step = 1; step <= 11; step++) {
      allowedBytes = step < 11 ? step * 2 * MiB : Number.POSITIVE_INFINITY;
      socket.resume();
      if (step < 11) await sleep(550);
    }
    await raw.closed();
    expect(bytes).toBeGreaterThan(48 * MiB);
  });
});

test.concurrent('a sender that stalls while others wait for its memory is closed, unless it is paused', async ({
  net,
}) => {
  const replica = await net.echo({ receivingBytesMax: 20 * MiB });
  const largeFrame = frameOf(Buffer.alloc(4 * MiB));
  const stalled = [];
  for (let i = 1; i <= 4; i++) {
    stalled.push(net.raw(replica, clientHello));
    stalled.at(-1).socket.write(largeFrame.subarray(0, -1));
    await until(() => replica.transport.stats().bytesReceived > i * 4 * MiB);
  }
  replica.clients[0].connection.pause();
  const large = await net.client(replica);
  const answered = large.ask(Buffer.alloc(8 * MiB));
  await until(() => replica.transport.stats().clientsWaiting === 1);
  expect(await (await net.client(replica)).ask('small')).toBe('small');
  expect((await answered).length).toBe(8 * MiB);
  expect(await stalled[1].refusal()).toBe('TOO_SLOW');
  expect(replica.clients[0].closes).toEqual([]);
});
