import { describe, expect } from 'vitest';
import { count, fill, read, scenario } from '../support/simulator.js';

describe('a replica', () => {
  scenario(
    'that closes hands over, so that clients see no error and no election timeout',
    {},
    async ({ world, cluster, client, leader }) => {
      const stop = count(client);
      await world.sleep(100);
      const startMs = world.nowMs;
      await leader.replica.close();
      await client.put('key', 'value');
      expect(world.nowMs - startMs).toBeLessThan(300);
      const acknowledged = await stop();
      expect(await read(cluster.client(), 'count')).toBe(`${acknowledged}`);
    },
  );
});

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
