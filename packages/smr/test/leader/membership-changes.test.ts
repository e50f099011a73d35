import { expect } from 'vitest';
import { failureOf, scenario } from '../support/simulator.js';

scenario(
  'an isolated leader cannot remove the other members',
  {},
  async ({ world, cluster, leader, followers }) => {
    const admins = followers.map(() => cluster.client(300, [leader]));
    for (const admin of admins) await admin.connect();
    await world.sleep(200);
    cluster.isolate(leader);
    const proposed = [];
    cluster.network.tap = (from, { values = [] }) => from === leader.id && proposed.push(...values);
    await Promise.all(admins.map((admin, i) => failureOf(admin.removeMember(followers[i].id))));
    await cluster.until('it has stepped down', () => cluster.report(leader).role !== 'leader');
    expect(proposed).toEqual([]);
    cluster.network.heal();
    await cluster.settled();
    await world.sleep(1000);
    for (const host of cluster.hosts) expect(cluster.report(host).membership.version).toBe(0);
  },
);
