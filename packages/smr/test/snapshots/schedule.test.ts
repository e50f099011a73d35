import { describe, expect } from 'vitest';
import { scenario } from '../support/simulator.js';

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

describe('a replica', () => {
  scenario(
    'that is asked for a snapshot before it has applied anything goes on',
    { seeds: 1 },
    async ({ cluster, client, followers: [fresh] }) => {
      fresh.kill();
      await fresh.repair();
      cluster.isolate(fresh);
      fresh.start();
      (await cluster.until('it is up', () => fresh.replica)).snapshot();
      await client.put('key', 'value');
      cluster.network.heal();
      await cluster.settled();
      expect(cluster.report(fresh).keys).toBe(1);
    },
  );
});

scenario(
  'the disk levels off under endless overwrites',
  { seeds: 1, segmentBytes: 4096, replica: { snapshotEvery: 100 } },
  async ({ client, leader }) => {
    const peaks = [0, 0];
    for (let i = 0; i < 3000; i++) {
      await client.put(`key${i % 10}`, 'x'.repeat(100));
      const half = i < 1500 ? 0 : 1;
      peaks[half] = Math.max(peaks[half], leader.disk.usedBytes);
    }
    expect(peaks[1]).toBeLessThan(1.25 * peaks[0]);
  },
);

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
