import { expect } from 'vitest';
import { count, fill, read, scenario } from '../support/simulator.js';

scenario(
  'the leader stays when a follower returns from long isolation',
  { seeds: 3 },
  async ({ world, cluster, client, leader, followers: [lonely] }) => {
    const { ballot } = cluster.report(leader);
    cluster.isolate(lonely);
    await fill(client, 5);
    await world.sleep(30_000);
    cluster.network.heal();
    await cluster.settled();
    await world.sleep(3000);
    expect(cluster.report(leader)).toMatchObject({ role: 'leader', ballot });
  },
);

scenario(
  'writes go on under one leader when one of its links is cut',
  { seeds: 3 },
  async ({ world, cluster, client, leader, followers: [far], seed }) => {
    const { ballot } = cluster.report(leader);
    if (seed !== 1) cluster.network.cutOneWay(leader.id, far.id);
    if (seed !== 2) cluster.network.cutOneWay(far.id, leader.id);
    const stop = count(client);
    await world.sleep(4000);
    expect(await stop()).toBeGreaterThan(500);
    expect(cluster.report(leader)).toMatchObject({ role: 'leader', ballot });
  },
);

scenario(
  'every write survives when the most outdated replica campaigns first',
  {},
  async ({ cluster, client, leader, followers: [outdated, other] }) => {
    outdated.kill();
    await fill(client, 20);
    cluster.network.filter = (from, _to, { type }) => from !== other.id || type !== 'probe';
    leader.kill();
    outdated.start();
    expect(await read(client, 'key19')).toBe('value');
    expect(cluster.leader).toBe(outdated);
  },
);
