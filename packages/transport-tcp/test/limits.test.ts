import { expect } from 'vitest';
import { clientHello, frameOf, join, member, test, until } from './harness.js';

const MiB = 1024 * 1024;
const times = (count, make) => Array.from({ length: count }, make);
const largeFrame = frameOf(Buffer.alloc(4 * MiB, 'psmr'));
const tight = { receivingBytesMax: 20 * MiB };

test('clients of every listener share the descriptors, and leave some to peers and relays', async ({
  net,
}) => {
  const replica = await net.echo({ descriptorsMax: 20 });
  const { clientsMax } = replica.transport.stats();
  const release = replica.transport.takeDescriptor();
  await Promise.all(times(clientsMax - 1, () => net.client(replica)));
  await expect(net.client(replica)).rejects.toMatchObject({
    code: 'TOO_MANY_CLIENTS',
    message: expect.stringContaining('limit of open files'),
  });
  expect(replica.transport.takeDescriptor()).toBeUndefined();
  await join(replica, await net.replica(2));
  release();
  expect(await (await net.client(replica)).ask('in')).toBe('in');
  expect(await (await net.client(replica, { relay: true })).ask('in')).toBe('in');
  expect(replica.transport.stats().clientsRefused).toBe(1);
});

test('a flood of idle connections stays within the descriptors, and ends no handshake', async ({
  net,
}) => {
  let record: (known: boolean) => void;
  const rememberPeer = () =>
    new Promise((resolve) => {
      record = resolve;
    });
  const replica = await net.replica(1, { descriptorsMax: 20, rememberPeer });
  const peer = await net.replica(2);
  const proxy = await net.proxy(replica);
  peer.transport.setMembers([member(proxy)]);
  await until(() => record);
  const flood = times(60, () => net.raw(replica));
  expect(await flood[0].refusal()).toBe('TOO_MANY_CLIENTS');
  await until(() => replica.transport.stats().refusals >= 41);
  expect(replica.transport.stats().handshakesPending).toBeLessThanOrEqual(20);
  record(true);
  await until(() => peer.peers() === 1);
  expect(proxy.pairs[0][1].destroyed).toBe(false);
});

test('frames that have arrived in part stay within one bound, and all arrive whole', async ({
  net,
}) => {
  const expected = Buffer.alloc(4 * MiB, 'psmr');
  const whole = [];
  let peakBytes = 0;
  const onMessage = (message, end) => {
    peakBytes = Math.max(peakBytes, replica.transport.stats().receivingBytes);
    whole.push(expected.equals(message));
    end.messages.length = 0;
  };
  const replica = await net.replica(1, tight, { onMessage });
  const senders = times(24, () => net.raw(replica, clientHello));
  for (const { socket } of senders) socket.write(largeFrame.subarray(0, -1));
  await until(() => replica.transport.stats().clientsWaiting >= 12);
  for (const { socket } of senders) socket.write(largeFrame.subarray(-1));
  await until(() => whole.length === 24);
  expect(whole).not.toContain(false);
  expect(peakBytes).toBeGreaterThan(4 * MiB);
  expect(peakBytes).toBeLessThanOrEqual(20 * MiB);
  expect(replica.transport.stats()).toMatchObject({ receivingBytes: 0, refusals: 0 });
});
