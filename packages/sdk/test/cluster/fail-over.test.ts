import { describe, expect } from 'vitest';
import { addressOf, failureOf, read, scenario } from '../support/simulator.js';

describe('a client', () => {
  scenario('finds the leader from any one address', { seeds: 1 }, async ({ cluster }) => {
    for (const host of cluster.hosts) await cluster.client(1000, [host]).incr('count');
    expect(await read(cluster.client(), 'count')).toBe('3');
  });

  scenario(
    'can abort, and says whether the write may have gone',
    { seeds: 1 },
    async ({ world, client }) => {
      await client.put('warm', 'up');
      const [early, late] = [new AbortController(), new AbortController()];
      const failures = Promise.all(
        [early, late].map(({ signal }) => failureOf(client.incr('count', 1, { signal }))),
      );
      early.abort();
      await world.sleep(0.06);
      late.abort();
      expect((await failures).map(({ outcome }) => outcome)).toEqual(['not-applied', 'unknown']);
      expect(await client.incr('count')).toBe(2n);
    },
  );

  scenario(
    'keeps its cluster when a removed replica comes back with stale members',
    { seeds: 6 },
    async ({ world, cluster, client }) => {
      const [ghost, ...rest] = [...cluster.hosts];
      ghost.kill();
      await client.removeMember(ghost.id);
      for (const [i, old] of rest.entries()) {
        for (const id of [10 + i, 20 + i]) {
          await client.addMember(id, addressOf(id));
          await cluster.addHost(
            id,
            cluster.report(await cluster.until('a leader', () => cluster.leader)).membership,
          );
          await world.sleep(500);
        }
        await client.removeMember(old.id);
      }
      await world.sleep(3000);
      ghost.start();
      await world.sleep(500);
      cluster.leader.kill();
      expect(await client.incr('count')).toBe(1n);
    },
  );

  scenario(
    'is not told "not applied" of a change that an earlier leader may have proposed',
    { size: 5, seeds: 1 },
    async ({ world, cluster, client, leader, followers }) => {
      await client.connect();
      cluster.network.filter = (from, _to, { values }) => from !== leader.id || !values?.length;
      const removing = failureOf(client.removeMember(followers[0].id));
      await world.sleep(30);
      leader.kill();
      followers[1].kill();
      expect(await removing).toMatchObject({ code: 'MEMBERSHIP', outcome: 'unknown' });
    },
  );
});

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
