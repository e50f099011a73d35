import { describe, expect } from 'vitest';
import { forgetful, leaveBehind } from '../support/accidents.js';
import { read, scenario } from '../support/simulator.js';

const PRECIOUS = 'a value that is worth keeping';

describe('a flipped bit in memory', () => {
  scenario(
    'is found in the background, and a restart mends it',
    {},
    async ({ cluster, client, seed }) => {
      await client.put('precious', PRECIOUS);
      await cluster.settled();
      const host = cluster.hosts[seed % 3];
      host.expectedCodes.add('STATE_DAMAGED');
      expect(host.damageMemory(PRECIOUS)).toBe(true);
      expect((await cluster.until('it stops', () => host.failure)).code).toBe('STATE_DAMAGED');
      cluster.ledger.trust(host.id);
      host.start();
      await cluster.settled();
      await client.transferLeadership(host.id);
      expect(await read(client, 'precious')).toBe(PRECIOUS);
    },
  );

  scenario("reaches no reader and no follower's snapshot", forgetful, async (run) => {
    const { cluster, client, leader, followers, seed } = run;
    await client.put('precious', PRECIOUS);
    await leaveBehind(run, followers[0]);
    leader.expectedCodes.add('STATE_DAMAGED');
    expect(leader.damageMemory(PRECIOUS)).toBe(true);
    if (seed % 2) leader.replica.snapshot();
    followers[0].start();
    expect(await read(client, 'precious')).toBe(PRECIOUS);
    await cluster.until('it stops', () => leader.failure);
    leader.start();
    await cluster.settled();
    expect(cluster.hosts.map((host) => cluster.report(host).keys)).toEqual([26, 26, 26]);
  });
});
