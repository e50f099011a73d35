import { expect } from 'vitest';
import { fill, read, restartAll, scenario } from '../support/simulator.js';

const muteReplies = (cluster) => {
  for (const stream of cluster.network.streams()) stream.mute = true;
};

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
