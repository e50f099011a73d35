import { expect } from 'vitest';
import { fill, scenario, sizeOf } from '../support/simulator.js';

const tight = {
  seeds: 2,
  workMsMax: 0.1,
  replica: { inline: false, paxos: { unsyncedBytesMax: 10_000, unappliedBytesMax: 10_000 } },
};

scenario(
  'what is sent to a paused follower levels off',
  tight,
  async ({ cluster, client, followers: [paused] }) => {
    let sentBytes = 0;
    cluster.network.filter = (_from, to, { values }) => {
      if (to === paused.id && values) sentBytes += sizeOf(values);
    };
    paused.process.pause();
    await fill(client, 300, 'x'.repeat(1000));
    expect(sentBytes).toBeLessThan(12_000);
    paused.process.resume();
    await cluster.settled();
  },
);

scenario(
  'the backlog of a follower with slow workers levels off',
  tight,
  async ({ cluster, client, followers: [slow] }) => {
    slow.workMsMax = 5000;
    await fill(client, 300, 'x'.repeat(1000));
    expect(slow.replica.stats().lagSlots).toBeGreaterThan(0);
    expect(slow.replica.stats().lagSlots).toBeLessThan(25);
    slow.workMsMax = 0.1;
    await cluster.settled();
  },
);
