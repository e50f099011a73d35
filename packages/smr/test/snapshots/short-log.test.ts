import { describe, expect } from 'vitest';
import { fill, read, scenario } from '../support/simulator.js';

const setup = { seeds: 3, replica: { paxos: { appliedBytesMax: 2000 } } };

describe('when applied values have left memory before any snapshot', () => {
  scenario('a leader takes one for a follower that returns', setup, async (run) => {
    const { world, cluster, client, leader, followers } = run;
    followers[0].kill();
    await world.sleep(6000);
    await fill(client, 40);
    await world.sleep(200);
    expect(leader.replica.stats().snapshots).toBe(0);
    followers[0].start();
    await cluster.settled(3000);
    expect(leader.replica.stats().snapshots).toBe(1);
    expect(followers[0].logged(/installed a snapshot/)).toHaveLength(1);
  });

  scenario('a follower that is only slow is still served from the log', setup, async (run) => {
    const { world, cluster, client, leader, followers } = run;
    followers[0].process.pause();
    await fill(client, 40);
    await world.sleep(200);
    cluster.isolate(followers[0]);
    followers[0].process.resume();
    cluster.network.heal();
    await cluster.settled(3000);
    expect(leader.replica.stats().snapshots).toBe(0);
  });

  scenario('two replicas elect a leader although one of them is far behind', setup, async (run) => {
    const { world, client, leader, followers } = run;
    followers[0].kill();
    await fill(client, 40);
    await world.sleep(200);
    leader.kill();
    followers[0].start();
    expect(await read(client, 'key39')).toBe('value');
    await client.put('key', 'value');
  });
});
