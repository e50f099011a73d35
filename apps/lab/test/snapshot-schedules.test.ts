import { describe, expect } from 'vitest';
import { restart } from './accidents.js';
import { filesOf, fill, scenario } from './scenario.js';

const KiB = 1024;
const MiB = KiB * KiB;
const VALUE = 'x'.repeat(4 * KiB);
const roomy = { seeds: 1, storeBytes: 8 * MiB };

/** Leaves a session behind that keeps the value as the result of its last write. */
async function keepAsResult(cluster, value) {
  const client = cluster.client();
  await client.put('large', value);
  await client.txn({
    commands: [
      { op: 'get', key: 'large' },
      { op: 'del', key: 'large' },
    ],
  });
}

describe("a snapshot that is mostly sessions' results", () => {
  scenario(
    'is not taken over and over as if the state had shrunk',
    { ...roomy, size: 1, segmentBytes: MiB },
    async ({ world, cluster, leader }) => {
      for (let i = 0; i < 10; i++) await keepAsResult(cluster, Buffer.alloc(500 * KiB));
      leader.replica.snapshot();
      await world.sleep(6000);
      const { snapshots, snapshotBytes } = leader.replica.stats();
      expect(snapshotBytes).toBeGreaterThan(4 * MiB);
      await world.sleep(10_000);
      expect(leader.replica.stats().snapshots).toBe(snapshots);
    },
  );

  scenario(
    'is not taken over and over on a tight disk, and deletes go on',
    roomy,
    async ({ world, cluster, client }) => {
      for (let i = 0; i < 50; i++) await client.put(`key${i}`, VALUE);
      await keepAsResult(cluster, Buffer.alloc(8 * KiB));
      await cluster.settled();
      for (const host of cluster.hosts) host.replica.snapshot();
      await world.sleep(6000);
      for (const { disk } of cluster.hosts) disk.setCapacity(disk.usedBytes + 205 * KiB);
      await world.sleep(2000);
      const counts = () => cluster.hosts.map((host) => host.replica.stats().snapshots);
      const before = counts();
      await world.sleep(2000);
      expect(await client.del('key0')).toBe(true);
      expect(Math.max(...counts().map((count, i) => count - before[i]))).toBeLessThan(2);
    },
  );
});

scenario(
  "a replica drops its own log to make room for a peer's snapshot",
  { ...roomy, replica: { paxos: { tailBytes: 0 } } },
  async ({ world, cluster, client, leader, followers: [behind] }) => {
    behind.disk.setCapacity(MiB);
    for (let i = 0; i < 180; i++) await client.put('key', VALUE);
    behind.kill();
    await world.sleep(6000);
    for (let i = 0; i < 80; i++) await client.put(`key${i}`, VALUE);
    leader.replica.snapshot();
    await world.sleep(500);
    behind.start();
    await cluster.settled();
    expect(behind.logged(/no room for the snapshot/)).not.toEqual([]);
  },
);

scenario(
  'a replica stops although a change to its standing is waiting for room',
  { seeds: 1 },
  async ({ world, cluster, client, followers: [full] }) => {
    await fill(client, 3);
    // As on a file system that copies on write, where even overwriting needs room.
    full.disk.watch((operation) => {
      if (operation === 'write') throw Object.assign(new Error('ENOSPC'), { code: 'ENOSPC' });
    });
    await fill(client, 3);
    await world.sleep(500);
    void full.replica.close();
    await cluster.until('it has stopped', () => !full.running, 3000);
    full.disk.watch(undefined);
    full.start();
    await cluster.settled();
  },
);

scenario(
  "a replica that caught up during a transfer keeps its own log rather than the peer's snapshot",
  { seeds: 1 },
  async ({ world, cluster, client, leader, followers: [behind, other] }) => {
    leader.replicaOptions = { paxos: { tailBytes: 0 } };
    await restart(cluster, leader);
    await cluster.settled();
    await client.transferLeadership(leader.id);
    behind.kill();
    await world.sleep(6000);
    await fill(client, 25);
    leader.replica.snapshot();
    await world.sleep(500);
    cluster.network.filter = (_from, _to, { type, bytes }) => type !== 'chunk' || bytes !== null;
    behind.start();
    await cluster.until('it fetches', () => behind.logged(/fetching a snapshot/)[0]);
    await client.transferLeadership(other.id);
    await cluster.settled();
    cluster.network.filter = undefined;
    await world.sleep(6000);
    expect(filesOf(behind, 'snapshot')).toEqual([]);
  },
);
