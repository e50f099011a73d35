import { describe, expect } from 'vitest';
import { failureOf, read, scenario } from '../support/simulator.js';

scenario(
  'the log opens whole after the disk has filled and been freed',
  { size: 1, seeds: 10, segmentBytes: 1024 },
  async ({ world, cluster, client, leader }) => {
    await client.put('kept', 'yes');
    leader.disk.setCapacity(leader.disk.usedBytes + world.random.integer(100, 5000));
    const large = client.put('large', 'x'.repeat(50_000)).catch((error) => error.code);
    await cluster.until('the disk is full', () => leader.logged(/disk must wait/).length > 0);
    leader.kill();
    leader.disk.setCapacity(Number.POSITIVE_INFINITY);
    leader.start();
    const stored = (await large) !== 'DISK_FULL';
    expect(await read(client, 'kept')).toBe('yes');
    expect((await read(client, 'large'))?.length).toBe(stored ? 50_000 : undefined);
  },
);

scenario(
  'one failed sync stops the replica, and the write is not acknowledged',
  { size: 1 },
  async ({ world, cluster, leader }) => {
    const client = cluster.client(2000);
    await client.put('key', 'first');
    await world.sleep(1000);
    leader.expectedCodes.add('DISK_FAILED');
    leader.disk.failNextSync();
    expect((await failureOf(client.put('key', 'second'))).outcome).toBe('unknown');
    expect(leader.failure.code).toBe('DISK_FAILED');
  },
);

describe('a replica', () => {
  scenario(
    'stops at once when a sync fails with no write waiting for it',
    { seeds: 1, size: 1 },
    async ({ cluster, client, leader }) => {
      await client.put('key', 'value');
      leader.expectedCodes.add('DISK_FAILED');
      leader.disk.failNextSync();
      expect((await cluster.until('it stops', () => leader.failure, 500)).code).toBe('DISK_FAILED');
    },
  );
});
