// Clocks that are far off. The checks on expiry, which every run makes, judge the outcome.

import { membershipChanges, repairsAmidChanges } from './membership.js';
import type { Theme } from './theme.js';
import { upgrade } from './upgrade.js';

const HOUR_MS = 3_600_000;
const YEAR_MS = 365 * 24 * HOUR_MS;

/** The other clocks are exact, and the members stay, so that the wrong ones remain a minority. */
export const wrongClocks: Theme = {
  name: "set a minority's clock far off",
  chance: 0.25,
  needsPeers: true,
  excludes: [membershipChanges, repairsAmidChanges],
  begin({ random, cluster, nemesis }) {
    nemesis.maySkewClocks = false;
    const minority = cluster.hosts.slice(0, Math.floor((cluster.hosts.length - 1) / 2));
    if (cluster.leader && random.chance(0.5) && !minority.includes(cluster.leader)) {
      minority[0] = cluster.leader;
    }
    return {
      strike() {
        const offMs = random.pick([0, 4000, 60_000, HOUR_MS, YEAR_MS]);
        const host = random.pick(minority);
        host.setSkew(random.pick([offMs, -offMs]));
        // A running replica doubts a large jump for a while, but one that starts cannot.
        if (random.chance(0.5)) nemesis.crash(host, 'kill', 100);
        return true;
      },
    };
  },
};

/** It happens before the faults, so that they make replicas replay the reset and snapshot after it. */
export const clockReset: Theme = {
  name: 'run all clocks ahead, and reset log time',
  chance: 0.06,
  excludes: [upgrade],
  async begin({ world, random, cluster, recorder, workload }) {
    const aheadMs = random.pick([HOUR_MS, YEAR_MS]);
    for (const host of cluster.hosts) {
      host.kill();
      host.setSkew(aheadMs);
      host.start();
    }
    await recorder.visit([2000, 4000, HOUR_MS / 2].map((ttlMs) => workload.putExpiring(ttlMs)));
    for (const host of cluster.hosts) host.setSkew(0);
    const leader = await cluster.settled();
    await world.sleep(200);

    const leadMs = async (): Promise<number> => {
      await recorder.visit([{ op: 'del', key: 'probe' }]);
      return cluster.ledger.timeMs - leader.process.wallMs();
    };
    const beforeMs = await leadMs();
    const client = cluster.client();
    await client.resetClock();
    await client.close();
    const afterMs = await leadMs();
    if (beforeMs < aheadMs / 2 || Math.abs(afterMs) > 2000) {
      throw new Error(`log time: it led by ${beforeMs} ms, and after the reset by ${afterMs} ms`);
    }
    return {};
  },
};
