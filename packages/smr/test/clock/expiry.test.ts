import { expect } from 'vitest';
import { read, restartAll, scenario } from '../support/simulator.js';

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
