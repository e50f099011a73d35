import { describe, expect, test } from 'vitest';
import { restart } from '../support/accidents.js';
import {
  count,
  failureOf,
  fill,
  foundingMembership,
  read,
  restartAll,
  SimCluster,
  scenario,
  World,
} from '../support/simulator.js';

const held = { prepare: (host) => Object.assign(host.replicaOptions, { maxLevel: 1 }) };
const levelsOf = (cluster) => cluster.hosts.map((host) => host.replica.status().level);

async function upgrade(cluster, host) {
  host.replicaOptions = {};
  await restart(cluster, host);
  await cluster.world.sleep(1000);
}

describe("a cluster's level", () => {
  scenario(
    'rises under load when the last member offers more, and not before',
    held,
    async ({ world, cluster, client }) => {
      const stop = count(cluster.client());
      const order = cluster.hosts
        .map((host) => [world.random.next(), host])
        .sort(([a], [b]) => a - b);
      const [first, second, last] = order.map(([, host]) => host);
      for (const host of [first, second]) await upgrade(cluster, host);
      await client.transferLeadership(first.id);
      const refusal = await failureOf(client.resetClock());
      expect(refusal).toMatchObject({ code: 'LEVEL_TOO_LOW', outcome: 'not-applied' });
      expect(refusal.message).toContain(`upgrade replica ${last.id},`);
      expect(levelsOf(cluster)).toEqual([1, 1, 1]);

      await upgrade(cluster, last);
      expect(levelsOf(cluster)).toEqual([2, 2, 2]);
      await client.resetClock();
      const acknowledged = await stop();
      expect(await read(client, 'count')).toBe(`${acknowledged}`);
    },
  );

  scenario(
    'keeps a new command out of the log, and lets it be read with',
    { ...held, seeds: 1 },
    async ({ cluster, client }) => {
      await client.put('a/1', 'value');
      const refusal = await failureOf(client.delRange({ prefix: 'a/' }));
      expect(refusal).toMatchObject({ code: 'LEVEL_TOO_LOW', outcome: 'not-applied' });
      expect(refusal.message).toContain('a range needs cluster level 2; upgrade replicas 1, 2, 3');
      expect(`${(await client.range({ prefix: 'a/' }).next()).value.key}`).toBe('a/1');
      for (const host of cluster.hosts) await upgrade(cluster, host);
      expect(await client.delRange({ prefix: 'a/' })).toBe(1);
    },
  );

  scenario(
    'waits for a member that is down, since it may come back with the earlier release',
    { ...held, seeds: 2 },
    async ({ world, cluster, leader, followers: [down, other] }) => {
      await upgrade(cluster, down);
      await upgrade(cluster, leader);
      down.kill();
      await world.sleep(3000);
      await upgrade(cluster, other);
      await world.sleep(3000);
      expect(other.replica.status().level).toBe(1);
    },
  );

  test.each([1, 2, 3])('is the highest from the start, although founder %i is late', (late) => {
    const world = new World(late);
    return world.run(async () => {
      const cluster = new SimCluster(world);
      const membership = foundingMembership(3);
      for (const id of [1, 2, 3]) if (id !== late) await cluster.addHost(id, membership);
      expect(await cluster.client().delRange({ prefix: 'a/' })).toBe(0);
      await cluster.addHost(late, membership);
      await cluster.settled();
      expect(levelsOf(cluster)).toEqual([2, 2, 2]);
    });
  });

  scenario(
    'never falls, through snapshots, restarts and a member that offers less',
    { seeds: 2, replica: { snapshotEvery: 5, paxos: { tailBytes: 0 } } },
    async ({ cluster, client }) => {
      await fill(client, 30);
      for (const host of cluster.hosts) host.replicaOptions = { maxLevel: 1 };
      restartAll(cluster);
      await client.addMember(4, 'replica4:7400');
      const joined = await cluster.addHost(4, cluster.leader.replica.status().membership);
      await cluster.until('it votes', () => joined.replica?.status().role === 'follower');
      expect(levelsOf(cluster)).toEqual([2, 2, 2, 2]);
    },
  );
});
