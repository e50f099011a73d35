import { expect } from 'vitest';
import { sizeOf } from '../src/sim/network/messages.js';
import { count, failureOf, fill, read, restartAll, scenario } from './scenario.js';

const muteReplies = (cluster) => {
  for (const stream of cluster.network.streams()) stream.mute = true;
};

scenario(
  'a leader that was paused and replaced never serves an old value',
  { seeds: 10 },
  async ({ world, cluster, leader, followers }) => {
    const loyal = cluster.client(10_000, [leader]);
    await loyal.put('key', 'old');
    cluster.isolate(leader);
    leader.process.pause();
    await cluster.client(10_000, followers).put('key', 'new');
    const reading = read(loyal, 'key');
    await world.sleep(10);
    leader.process.resume();
    expect(await reading).toBe('new');
  },
);

scenario(
  'an increment whose reply is lost runs once across a fail-over',
  {},
  async ({ world, cluster, client, leader }) => {
    await client.incr('count');
    muteReplies(cluster);
    const retried = client.incr('count', 10);
    await world.sleep(100);
    expect(await cluster.client().incr('count', 100)).toBe(111n);
    leader.powerCut();
    expect(await retried).toBe(11n);
    expect(await read(client, 'count')).toBe('111');
  },
);

scenario(
  'an increment whose reply is lost runs once across a snapshot',
  { replica: { snapshotEvery: 5 } },
  async ({ world, cluster, client }) => {
    await client.incr('count');
    muteReplies(cluster);
    const retried = client.incr('count', 10);
    await fill(cluster.client(), 20);
    await world.sleep(200);
    expect(cluster.hosts.every((host) => host.replica.stats().snapshots > 1)).toBe(true);
    restartAll(cluster);
    expect(await retried).toBe(11n);
    expect(await read(client, 'count')).toBe('11');
  },
);

scenario(
  'a write in doubt is reported as unknown, and one reported as not applied never appears',
  {},
  async ({ cluster, leader, followers }) => {
    const client = cluster.client(2000);
    await client.put('warm', 'up');
    for (const follower of followers) follower.kill();
    expect(await failureOf(client.put('unsure', 'value'))).toMatchObject({ outcome: 'unknown' });
    const refusal = await failureOf(client.put('refused', 'value'));
    expect(refusal).toMatchObject({ code: 'UNREACHABLE', outcome: 'not-applied' });
    expect(refusal.message).toMatch(/no leader/);
    for (const follower of followers) follower.start();
    await cluster.settled();
    leader.kill();
    expect(await read(cluster.client(), 'refused')).toBeUndefined();
  },
);

scenario(
  'a follower catches up by a slow snapshot while writes and compaction go on',
  {
    seeds: 2,
    storeBytes: 2 ** 25,
    segmentBytes: 2 ** 18,
    replica: { snapshotEvery: 50, paxos: { tailBytes: 0 } },
  },
  async ({ world, cluster, client, leader, followers: [behind] }) => {
    behind.kill();
    await fill(client, 50, 'x'.repeat(40_000));
    await world.sleep(6000);
    cluster.network.throttle(behind.id, 500);
    const transfers = new Set();
    cluster.network.filter = (_from, _to, { type, transfer }) =>
      void (type === 'chunk' && transfers.add(transfer));
    behind.start();
    const before = leader.replica.stats().snapshots;
    for (let i = 0; !behind.replica || behind.replica.unreadiness(); i++) {
      expect(i).toBeLessThan(2000);
      await client.incr('count');
      await world.sleep(20);
    }
    expect(leader.replica.stats().snapshots).toBeGreaterThan(before + 1);
    expect(transfers.size).toBe(1);
  },
);

const tight = {
  seeds: 2,
  workMsMax: 0.1,
  replica: { inline: false, paxos: { unsyncedBytesMax: 10_000, unappliedBytesMax: 10_000 } },
};

scenario(
  'what is sent to a paused follower levels off',
  tight,
  async ({ cluster, client, followers: [paused] }) => {
    let sentBytes = 0;
    cluster.network.filter = (_from, to, { values }) => {
      if (to === paused.id && values) sentBytes += sizeOf(values);
    };
    paused.process.pause();
    await fill(client, 300, 'x'.repeat(1000));
    expect(sentBytes).toBeLessThan(12_000);
    paused.process.resume();
    await cluster.settled();
  },
);

scenario(
  'the backlog of a follower with slow workers levels off',
  tight,
  async ({ cluster, client, followers: [slow] }) => {
    slow.workMsMax = 5000;
    await fill(client, 300, 'x'.repeat(1000));
    expect(slow.replica.stats().lagSlots).toBeGreaterThan(0);
    expect(slow.replica.stats().lagSlots).toBeLessThan(25);
    slow.workMsMax = 0.1;
    await cluster.settled();
  },
);

scenario(
  'an isolated leader cannot remove the other members',
  {},
  async ({ world, cluster, leader, followers }) => {
    const admins = followers.map(() => cluster.client(300, [leader]));
    for (const admin of admins) await admin.connect();
    await world.sleep(200);
    cluster.isolate(leader);
    const proposed = [];
    cluster.network.tap = (from, { values = [] }) => from === leader.id && proposed.push(...values);
    await Promise.all(admins.map((admin, i) => failureOf(admin.removeMember(followers[i].id))));
    await cluster.until('it has stepped down', () => cluster.report(leader).role !== 'leader');
    expect(proposed).toEqual([]);
    cluster.network.heal();
    await cluster.settled();
    await world.sleep(1000);
    for (const host of cluster.hosts) expect(cluster.report(host).membership.version).toBe(0);
  },
);

scenario(
  'the leader stays when a follower returns from long isolation',
  { seeds: 3 },
  async ({ world, cluster, client, leader, followers: [lonely] }) => {
    const { ballot } = cluster.report(leader);
    cluster.isolate(lonely);
    await fill(client, 5);
    await world.sleep(30_000);
    cluster.network.heal();
    await cluster.settled();
    await world.sleep(3000);
    expect(cluster.report(leader)).toMatchObject({ role: 'leader', ballot });
  },
);

scenario(
  'writes go on under one leader when one of its links is cut',
  { seeds: 3 },
  async ({ world, cluster, client, leader, followers: [far], seed }) => {
    const { ballot } = cluster.report(leader);
    if (seed !== 1) cluster.network.cutOneWay(leader.id, far.id);
    if (seed !== 2) cluster.network.cutOneWay(far.id, leader.id);
    const stop = count(client);
    await world.sleep(4000);
    expect(await stop()).toBeGreaterThan(500);
    expect(cluster.report(leader)).toMatchObject({ role: 'leader', ballot });
  },
);

scenario(
  'every write survives when the most outdated replica campaigns first',
  {},
  async ({ cluster, client, leader, followers: [outdated, other] }) => {
    outdated.kill();
    await fill(client, 20);
    cluster.network.filter = (from, _to, { type }) => from !== other.id || type !== 'probe';
    leader.kill();
    outdated.start();
    expect(await read(client, 'key19')).toBe('value');
    expect(cluster.leader).toBe(outdated);
  },
);

scenario(
  'an expired key stays gone after replay and fail-over to slower clocks',
  {},
  async ({ world, cluster, client, leader, followers }) => {
    for (const follower of followers) follower.setSkew(-60_000);
    await client.put('brief', 'value', { ttlMs: 200 });
    await client.put('lasting', 'value');
    await world.sleep(201);
    expect(await read(client, 'brief')).toBeUndefined();
    leader.setSkew(-120_000);
    restartAll(cluster);
    expect(await read(client, 'brief')).toBeUndefined();
    await world.sleep(500);
    await cluster.settled();
    expect(cluster.hosts.map((host) => cluster.report(host).keys)).toEqual([1, 1, 1]);
  },
);

scenario(
  'a short time to live on an idle cluster lasts its full length',
  {},
  async ({ world, client }) => {
    await client.put('warm', 'up');
    await world.sleep(60_000);
    await client.put('brief', 'value', { ttlMs: 300 });
    await world.sleep(280);
    expect(await read(client, 'brief')).toBe('value');
    await world.sleep(21);
    expect(await read(client, 'brief')).toBeUndefined();
  },
);
