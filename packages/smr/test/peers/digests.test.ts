import { Reader, Writer } from '@psmr/core';
import { describe, expect } from 'vitest';
import { alertOf, diverge, forgetful, leaveBehind, repair } from '../support/accidents.js';
import { encode } from '../support/raw-client.js';
import { count, fill, read, scenario } from '../support/simulator.js';

describe('a replica', () => {
  scenario(
    'that has diverged says so and stops, while the others serve on',
    {},
    async ({ cluster, client, seed }) => {
      await fill(client, 3);
      await cluster.settled();
      const odd = cluster.hosts[seed % 3];
      odd.expectedCodes.add('DIVERGED');
      const stray = new Reader(encode({ op: 'put', key: 'stray', value: 'value' }));
      odd.machine.execute(stray, new Writer(), { timeMs: 0, slot: 0, offset: 0 });
      const stop = seed > 3 && count(client);
      expect((await cluster.until('it stops', () => odd.failure, 3000)).message).toMatch(
        /diverged.*repair/,
      );
      if (stop) await stop();
      expect(await read(client, 'stray')).toBeUndefined();
      expect(cluster.others(odd).every((host) => host.running)).toBe(true);
    },
  );
});

describe('a replica that has diverged', () => {
  scenario(
    'serves nothing after a restart, until it is repaired',
    forgetful,
    async ({ cluster, client, seed }) => {
      await fill(client, 3);
      await cluster.settled();
      const odd = cluster.hosts[seed % 3];
      odd.expectedCodes.add('DIVERGED');
      diverge(cluster, odd);
      odd.replica.snapshot();
      await cluster.until('it stops', () => odd.failure);
      for (let start = 0; start < 2; start++) {
        odd.powerCut();
        odd.start();
        const failure = await cluster.until('it starts or fails', () => odd.replica ?? odd.failure);
        expect(failure.message).toMatch(/diverged.*repair/);
      }
      await repair(cluster, odd);
      odd.kill();
      odd.start();
      await cluster.settled();
      await client.transferLeadership(odd.id);
      expect(await read(client, 'stray')).toBeUndefined();
    },
  );

  scenario('does not outvote a sound one through its own copy', forgetful, async (run) => {
    const {
      world,
      cluster,
      client,
      leader,
      followers: [copy, sound],
    } = run;
    copy.kill();
    diverge(cluster, leader);
    await leaveBehind(run, copy);
    cluster.ledger.excuse(copy.id);
    copy.start();
    await world.sleep(5000);
    // The copy has not forgotten what it is.
    copy.powerCut();
    copy.start();
    await world.sleep(5000);
    for (const host of cluster.hosts) {
      expect(alertOf(host, 'DIGESTS_DIFFER')).toMatch(
        new RegExp(`replica ${copy.id} has \\w+ \\(a copy\\)`),
      );
    }

    for (const host of [leader, copy]) host.expectedCodes.add('DIVERGED');
    await client.transferLeadership(sound.id);
    for (const host of [leader, copy]) await repair(cluster, host);
    await world.sleep(3000);
    expect(await read(client, 'stray')).toBeUndefined();
    for (const host of cluster.hosts) expect(alertOf(host, 'DIGESTS_DIFFER')).toBeUndefined();
  });

  scenario(
    'gets no witness from a copy whose earlier state was sound',
    { ...forgetful, seeds: 2 },
    async ({ world, cluster, client, leader, followers: [copy, sound] }) => {
      await world.sleep(3000);
      cluster.isolate(copy);
      await world.sleep(6000);
      await client.put('key', 'value');
      diverge(cluster, leader);
      await fill(client, 25);
      cluster.ledger.excuse(copy.id);
      // The copy compares its earlier state once more while the snapshot is being committed.
      copy.disk.setSyncMsMax(1000);
      cluster.network.filter = (from, _to, { type }) => from === leader.id || type !== 'offer';
      cluster.network.heal();
      await cluster.until('it installs', () => copy.logged(/installed a snapshot/).length > 0);
      await world.sleep(8000);
      expect(alertOf(sound, 'DIGESTS_DIFFER')).toMatch(/\(a copy\)/);
    },
  );

  scenario(
    'is outvoted with the help of a copy that has been borne out',
    forgetful,
    async (run) => {
      const {
        world,
        cluster,
        followers: [copy, odd],
      } = run;
      await leaveBehind(run, copy);
      copy.start();
      await cluster.settled();
      expect(copy.logged(/installed a snapshot/)).toHaveLength(1);
      await world.sleep(3000);
      odd.expectedCodes.add('DIVERGED');
      diverge(cluster, odd);
      expect((await cluster.until('it stops', () => odd.failure, 3000)).code).toBe('DIVERGED');
    },
  );
});

scenario(
  'three different digests show in the status, the counts and the log of each replica',
  { seeds: 2 },
  async ({ world, cluster, client }) => {
    await fill(client, 3);
    await cluster.settled();
    for (const host of cluster.hosts) diverge(cluster, host, `value ${host.id}`);
    await world.sleep(3000);
    const { replicas } = await client.status();
    expect(replicas.map(({ alerts }) => alerts?.[0]?.code)).toEqual(
      Array(3).fill('DIGESTS_DIFFER'),
    );
    for (const host of cluster.hosts) {
      expect(host.replica.stats().digestMismatches).toBe(2);
      expect(host.logged(/digests differ.*repair/)).toHaveLength(1);
    }
  },
);

scenario(
  "replicas that are repaired after a dispute take the leader's state, not its log",
  { seeds: 2 },
  async ({ world, cluster, client, leader, followers }) => {
    await fill(client, 3);
    await cluster.settled();
    for (const host of cluster.hosts) diverge(cluster, host, `value ${host.id}`);
    await world.sleep(3000);
    for (const host of followers) await repair(cluster, host);
    await world.sleep(3000);
    await client.transferLeadership(followers[0].id);
    expect(await read(client, 'stray')).toBe(`value ${leader.id}`);
    for (const host of cluster.hosts) expect(alertOf(host, 'DIGESTS_DIFFER')).toBeUndefined();
  },
);
