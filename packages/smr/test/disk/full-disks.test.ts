import { describe, expect } from 'vitest';
import { alertOf } from '../support/accidents.js';
import { failureOf, read, restartAll, saveBackup, scenario } from '../support/simulator.js';

const KiB = 1024;
const small = { diskBytes: 1024 * KiB, storeBytes: 16 * KiB * KiB, seeds: 2 };
const VALUE = 'x'.repeat(4 * KiB);

/** Writes new keys until one is refused, and resolves with the refusal and how many were written. */
async function fillUp(client) {
  for (let written = 0; written < 1000; written++) {
    const refusal = await client.put(`key${written}`, VALUE).then(
      () => undefined,
      (error) => error,
    );
    if (refusal) return { refusal, written };
  }
  throw new Error('nothing was refused');
}

async function writeSoon(cluster, client) {
  for (let tries = 0; tries < 50; tries++) {
    if (
      await client.put('again', VALUE).then(
        () => true,
        () => false,
      )
    )
      return;
    await cluster.world.sleep(200);
  }
  throw new Error('the cluster did not recover');
}

const crowdOut = (host) => host.disk.setCapacity(host.disk.usedBytes);

describe('when the disks fill', () => {
  scenario(
    'growth is refused in time, reads and deletes go on, and the cluster recovers',
    small,
    async ({ world, cluster, client, leader }) => {
      const { refusal, written } = await fillUp(client);
      expect(refusal).toMatchObject({ code: 'DISK_FULL', outcome: 'not-applied' });
      expect(written * VALUE.length).toBeGreaterThan(small.diskBytes / 4);
      await world.sleep(200);
      expect(cluster.hosts.some((host) => alertOf(host, 'DISK_FULL'))).toBe(true);

      restartAll(cluster);
      expect((await saveBackup(client)).slot).toBeGreaterThan(written);
      expect(await read(client, 'key0')).toBe(VALUE);
      for (let i = 0; i < written; i++) expect(await client.del(`key${i}`)).toBe(true);
      await writeSoon(cluster, client);
      expect(alertOf(leader, 'DISK_FULL')).toBeUndefined();
      expect((await fillUp(client)).written).toBeGreaterThan(0.8 * written);
    },
  );

  scenario('a state that fits can be overwritten for ever', small, async ({ cluster, client }) => {
    for (let round = 0; round < 15; round++) {
      for (let first = 0; first < 64; first += 8) {
        await Promise.all(
          Array.from({ length: 8 }, (_, i) => client.put(`key${first + i}`, VALUE)),
        );
      }
    }
    await cluster.settled();
  });

  scenario(
    "by another program's doing, keys can still be deleted, and writes return with the room",
    small,
    async ({ world, cluster, client }) => {
      for (let i = 0; i < 20; i++) await client.put(`key${i}`, VALUE);
      for (const host of cluster.hosts) crowdOut(host);
      await world.sleep(500);
      expect((await failureOf(client.put('more', VALUE))).code).toBe('DISK_FULL');
      expect((await failureOf(saveBackup(client))).code).toBe('DISK_FULL');
      for (let i = 0; i < 10; i++) expect(await client.del(`key${i}`)).toBe(true);
      expect(await read(client, 'key19')).toBe(VALUE);
      for (const host of cluster.hosts) host.disk.setCapacity(small.diskBytes);
      await writeSoon(cluster, client);
      await cluster.settled();
    },
  );
});

scenario(
  'one full disk stops no write for long, and its replica catches up when it has room',
  { ...small, seeds: 3 },
  async ({ world, cluster, client, seed }) => {
    const full = cluster.hosts[seed % 3];
    await client.put('key', VALUE);
    crowdOut(full);
    await world.sleep(1000);
    for (let i = 0; i < 400; i++) await client.put(`key${i % 40}`, VALUE);
    expect(alertOf(full, 'DISK_FULL')).toMatch(/free some space/);
    full.disk.setCapacity(small.diskBytes);
    await cluster.settled();
  },
);

scenario(
  'the directory shrinks soon after its keys are deleted',
  { size: 1, seeds: 1, storeBytes: 256 * KiB * KiB, segmentBytes: 256 * KiB },
  async ({ world, client, leader }) => {
    for (let i = 0; i < 100; i++) await client.put(`key${i}`, Buffer.alloc(100 * KiB));
    expect(leader.disk.usedBytes).toBeGreaterThan(10_000 * KiB);
    for (let i = 0; i < 100; i++) await client.del(`key${i}`);
    await world.sleep(30_000);
    expect(leader.disk.usedBytes).toBeLessThan(3000 * KiB);
  },
);

scenario(
  'on a small disk, the snapshot that peers would fetch shrinks after a small loss too',
  { size: 1, seeds: 1, storeBytes: 4096 * KiB, diskBytes: 1000 * KiB },
  async ({ world, client, leader }) => {
    for (let i = 0; i < 25; i++) await client.put(`key${i}`, Buffer.alloc(8 * KiB));
    leader.replica.snapshot();
    await world.sleep(1000);
    expect(leader.replica.stats().snapshotBytes).toBeGreaterThan(200 * KiB);
    for (let i = 0; i < 25; i++) await client.del(`key${i}`);
    await world.sleep(6000);
    expect(leader.replica.stats().snapshotBytes).toBeLessThan(8 * KiB);
  },
);

scenario(
  'a follower with no room for its log or its own snapshot recovers once keys are deleted',
  {
    seeds: 2,
    storeBytes: 4096 * KiB,
    diskBytes: 1000 * KiB,
    replica: { paxos: { unsyncedBytesMax: 16 * KiB } },
  },
  async ({ world, cluster, client, seed, followers: [follower, other] }) => {
    for (let i = 0; i < 20; i++) await client.put(`key${i}`, Buffer.alloc(8 * KiB));
    await cluster.settled();
    follower.disk.setCapacity(follower.disk.usedBytes);
    for (let i = 0; i < 10; i++) await client.put('key0', Buffer.alloc(8 * KiB));
    await world.sleep(1000);
    expect(follower.logged(/writes to the disk must wait/)).not.toEqual([]);
    if (seed === 2) await client.transferLeadership(other.id);
    for (let i = 0; i < 20; i++) await client.del(`key${i}`);
    await client.put('after', 'value');
    await cluster.settled();
    await cluster.until(
      'it writes again',
      () => follower.logged(/writes to the disk go on/).length,
    );
  },
);
