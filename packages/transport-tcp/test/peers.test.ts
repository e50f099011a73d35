import { InputError } from '@psmr/core';
import { describe, expect } from 'vitest';
import { join, member, test, until } from './harness.js';

const MiB = 1024 * 1024;

/** A `rememberPeer` over a map that outlives the transport, as a data directory does. */
function memory(known = new Map()) {
  return async (id, incarnation) => {
    if (!known.has(id)) known.set(id, incarnation);
    return known.get(id) === incarnation;
  };
}

/** Sends until it arrives, since a message without a link is dropped. */
function reach(from, to, message) {
  return until(() => {
    from.transport.sendToPeer(to.id, message);
    return to.heard.some(([id, heard]) => id === from.id && heard === message);
  });
}

/** Replica 1 reaches replica 2 through a proxy, and 2 reaches 1 directly. */
async function proxied(net) {
  const [one, two] = [await net.replica(1), await net.replica(2)];
  const proxy = await net.proxy(two);
  one.transport.setMembers([member(proxy)]);
  await reach(one, two, 'up');
  two.transport.setMembers([member(one)]);
  await reach(two, one, 'up');
  return { one, two, proxy };
}

const numbersHeard = ({ heard }) => heard.map(([, message]) => message).filter(Number.isInteger);

test('every member reaches every other, with frames larger than a client may send', async ({
  net,
}) => {
  const replicas = await Promise.all([1, 2, 3].map((id) => net.replica(id)));
  await join(...replicas);
  for (const { id, transport } of replicas)
    for (const to of [1, 2, 3]) transport.sendToPeer(to, id);
  await until(() => replicas.every(({ heard }) => heard.length === 2));
  expect(replicas[1].heard.toSorted()).toEqual([
    [1, 1],
    [3, 3],
  ]);
  const large = Buffer.alloc(20 * MiB, 'large');
  replicas[0].transport.sendToPeer(2, { large });
  const [, message] = await until(() => replicas[1].heard[2]);
  expect(message.large.equals(large)).toBe(true);
});

test('a restarted peer is reached again, and its absence is logged once', async ({ net }) => {
  const { one, two, proxy } = await proxied(net);
  await two.transport.close();
  await until(() => proxy.pairs.length >= 4);
  expect(one.peers()).toBe(0);
  proxy.target = await net.replica(2);
  await reach(one, proxy.target, 'again');
  expect(one.logs.map(({ code }) => code)).toEqual([undefined, 'UNREACHABLE', undefined]);
});

test('links follow a member that moves and leave one that is removed', async ({ net }) => {
  const [one, old, moved] = await Promise.all([1, 2, 2].map((id) => net.replica(id)));
  one.transport.setMembers([member(old)]);
  await reach(one, old, 'here');
  one.transport.setMembers([member(moved)]);
  await reach(one, moved, 'there');
  one.transport.sendToPeer(2, 7);
  one.transport.setMembers([]);
  one.transport.sendToPeer(2, 8);
  await until(() => numbersHeard(moved).length > 0);
  expect([numbersHeard(moved), numbersHeard(old), one.peers()]).toEqual([[7], [], 0]);
});

test('peers that are not members are heard and answered, up to a bound', async ({ net }) => {
  const one = await net.replica(1);
  const strangers = await Promise.all(Array.from({ length: 17 }, (_, i) => net.replica(i + 2)));
  const last = strangers.pop();
  for (const { transport } of strangers) transport.setMembers([member(one)]);
  await Promise.all(strangers.map((stranger) => reach(stranger, one, 'hello')));
  await reach(one, strangers[0], 'welcome');
  last.transport.setMembers([member(one)]);
  await last.logged('TOO_MANY_PEERS');
  one.transport.setMembers([member(last)]);
  await reach(last, one, 'a member now');
});

test.for([
  [{ clusterName: 'other' }, 2, 'WRONG_CLUSTER', /"other".*"test"/],
  [{}, 3, 'WRONG_REPLICA', /dialed replica 3 and reached replica 2/],
])('a peer at the wrong address is refused (%#)', async ([options, id, code, text], { net }) => {
  const [one, two] = [await net.replica(1), await net.replica(2, options)];
  one.transport.setMembers([member({ id, address: two.address })]);
  for (const replica of [one, two]) expect((await replica.logged(code)).message).toMatch(text);
  expect([one.peers(), one.failures, two.failures]).toEqual([0, [], []]);
});

test.for(['dials', 'is dialed'])(
  'a replica with a new data directory is told to stop when it %s',
  async (direction, { net }) => {
    const one = await net.replica(1, { rememberPeer: memory(new Map([[2, 'old']])) });
    const wiped = await net.replica(2, { incarnation: 'new', rememberPeer: memory() });
    const newcomer = await net.replica(3);
    await join(wiped, newcomer);
    if (direction === 'dials') wiped.transport.setMembers([one, newcomer].map(member));
    else one.transport.setMembers([member(wiped)]);
    await until(() => {
      wiped.transport.sendToPeer(1, 'vote');
      one.transport.sendToPeer(2, 'prepare');
      return wiped.failures.length > 0 && newcomer.peers() === 0;
    });
    await one.logged('DATA_REPLACED');
    expect(wiped.failures).toMatchObject([{ code: 'DATA_REPLACED' }]);
    expect(wiped.failures[0].message).toMatch(/must not vote.*new id/);
    expect([one.heard, wiped.heard, one.failures, wiped.peers()]).toEqual([[], [], [], 0]);
  },
);

test('nothing passes until the incarnation is recorded, which is asked once', async ({ net }) => {
  const answers = [];
  const rememberPeer = () => new Promise((answer) => answers.push(answer));
  const [one, two] = [await net.replica(1, { rememberPeer }), await net.replica(2)];
  const joined = join(one, two);
  await until(() => answers.length > 0 && two.transport.stats().handshakesPending > 0);
  one.transport.sendToPeer(2, 'early');
  two.transport.sendToPeer(1, 'early');
  answers[0](true);
  await joined;
  await Promise.all([reach(one, two, 'late'), reach(two, one, 'late')]);
  expect([one.heard[0], two.heard[0], answers.length]).toEqual([[2, 'late'], [1, 'late'], 1]);
});

test('a failure to record an incarnation is a failure of the replica', async ({ net }) => {
  const full = new Error('disk full');
  const one = await net.replica(1, { rememberPeer: () => Promise.reject(full) });
  const two = await net.replica(2);
  two.transport.setMembers([member(one)]);
  expect(await until(() => one.failures[0])).toBe(full);
  expect([two.peers(), two.failures]).toEqual([0, []]);
});

test('a bad message costs a peer its link for a moment, and a bug is a failure', async ({
  net,
}) => {
  const bug = new TypeError('a bug');
  const onPeerMessage = (message) => {
    if (message === 'bad') throw new InputError('BAD_MESSAGE', 'not Paxos');
    if (message === 'bug') throw bug;
  };
  const [one, two] = [await net.replica(1), await net.replica(2, {}, { onPeerMessage })];
  await join(one, two);
  one.transport.sendToPeer(2, 'bad');
  await one.logged('BAD_MESSAGE');
  await reach(one, two, 'good');
  expect(two.failures).toEqual([]);
  one.transport.sendToPeer(2, 'bug');
  expect(await until(() => two.failures[0])).toBe(bug);
});

test('the queue of a stalled peer is bounded, and close does not wait for it', async ({ net }) => {
  const { one, proxy } = await proxied(net);
  proxy.freeze();
  const before = one.transport.stats().peerMessagesDropped;
  const chunk = Buffer.alloc(16 * MiB);
  for (let i = 0; i < 11; i++) one.transport.sendToPeer(2, chunk);
  expect(one.transport.stats().peerMessagesDropped - before).toBe(3);
  await one.transport.close();
});

describe.concurrent('silence', () => {
  test('a dead link is noticed, cuts one way only, and is replaced after healing', async ({
    net,
  }) => {
    const { one, two, proxy } = await proxied(net);
    proxy.freeze();
    await until(() => one.peers() === 0);
    await reach(two, one, 'the other way');
    proxy.thaw([]);
    await reach(one, two, 'healed');
    expect([one.peers(), two.peers()]).toEqual([1, 1]);
  });

  test('a peer that was only busy loses no message', async ({ net }) => {
    const { one, two, proxy } = await proxied(net);
    proxy.freeze();
    one.transport.sendToPeer(2, 1);
    await until(() => proxy.pairs.length > 1);
    one.transport.sendToPeer(2, 2);
    proxy.thaw(proxy.pairs);
    await until(() => proxy.pairs[1][0].destroyed);
    one.transport.sendToPeer(2, 3);
    await until(() => numbersHeard(two).includes(3));
    expect([numbersHeard(two), one.peers()]).toEqual([[1, 2, 3], 1]);
  });

  test('a frame that takes long to arrive is not a dead link', async ({ net }) => {
    const { one, two, proxy } = await proxied(net);
    const [[near, far]] = proxy.pairs;
    near.unpipe(far).pause();
    one.transport.sendToPeer(2, 'x'.repeat(5000));
    const beats = proxy.answered.length;
    await until(() => {
      far.write(near.read(1) ?? '');
      return proxy.answered.length >= beats + 8;
    });
    near.pipe(far);
    await until(() => two.heard.at(-1)[1].length === 5000);
    expect([proxy.pairs.length, one.logs.length]).toEqual([1, 1]);
  });
});

test('a stall of this process is not taken for dead links', async ({ net }) => {
  const { one, two, proxy } = await proxied(net);
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1900);
  await reach(one, two, 'awake');
  expect([proxy.pairs.length, one.logs.length, two.logs.length]).toEqual([1, 1, 1]);
});
