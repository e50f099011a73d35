import { describe, expect } from 'vitest';
import { fill, read, restartAll, scenario } from '../support/simulator.js';

describe('reads', () => {
  scenario('write nothing to any disk', { seeds: 1 }, async ({ world, cluster, client }) => {
    await client.put('key', 'value');
    await world.sleep(1000);
    const operations = [];
    for (const { disk } of cluster.hosts) disk.watch((operation) => operations.push(operation));
    for (let i = 0; i < 20; i++) expect(await read(cluster.client(), 'key')).toBe('value');
    // Replicas measure their free space all the time, which counts as a listing.
    expect(operations.filter((operation) => operation !== 'list')).toEqual([]);
  });

  scenario(
    'run just where they were issued among writes',
    { workMsMax: 10 },
    async ({ world, client }) => {
      const reads = [];
      for (let i = 0; i < 50; i++) {
        reads.push(read(client, 'count'));
        if (world.random.chance(0.5)) await world.sleep(world.random.between(0, 2));
        void client.incr('count');
      }
      expect((await Promise.all(reads)).map((value) => Number(value ?? 0))).toEqual([
        ...Array(50).keys(),
      ]);
    },
  );
});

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
  'a read straight after a restart of everything is never empty or old',
  { seeds: 10, workMsMax: 20 },
  async ({ cluster, client }) => {
    await fill(client, 20, 'old');
    await client.put('key19', 'new');
    restartAll(cluster);
    expect(await read(cluster.client(), 'key19')).toBe('new');
  },
);
