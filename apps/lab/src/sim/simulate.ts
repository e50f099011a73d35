import type { Random } from '../random.js';
import { checkRun } from './checks/calls.js';
import { SimCluster } from './cluster/cluster.js';
import type { Setup } from './cluster/host.js';
import { Nemesis } from './faults/nemesis.js';
import { Operator } from './load/operator.js';
import { Workload } from './load/workload.js';
import { World } from './world.js';

const FAULTY_MS = 6000;

export interface Summary {
  readonly events: number;
  readonly acknowledged: number;
  readonly unknown: number;
  readonly elections: number;
  readonly membershipChanges: number;
  readonly digest: string;
}

/** One whole run: load under faults, then calm, then every check. It throws if one fails. */
export function simulate(seed: number, trace?: Setup['trace']): Promise<Summary> {
  const world = new World(seed);
  const { random } = world;
  return world.run(async () => {
    const size = random.pick([1, 3, 3, 3, 3, 5]);
    const churning = size > 1 && random.chance(0.35);
    const cluster = await SimCluster.start(world, size, { ...setupFrom(random, churning), trace });
    const workload = new Workload(cluster);
    for (let left = random.integer(1, 3); left > 0; left--) {
      workload.addClient(random.pick([700, 3000, 10_000]), random.pick([60, 250]));
    }
    if (random.chance(0.6)) workload.addReader();
    if (churning || random.chance(0.6)) workload.addVisitors();
    const operator = random.chance(0.3) ? new Operator(cluster) : undefined;
    const nemesis = new Nemesis(cluster, size > 1 && !operator);

    await nemesis.rage(FAULTY_MS, churning);
    const stopTending = nemesis.calm();
    await Promise.all([workload.stop(), operator?.stop()]);
    await workload.readBack();
    await operator?.joinNewMembers();
    const leader = await cluster.settled();
    stopTending();

    checkRun(workload.calls, cluster.ledger);
    const count = (outcome: string): number =>
      workload.calls.filter((call) => call.outcome === outcome).length;
    const report = cluster.report(leader);
    return {
      events: world.events,
      acknowledged: count('ok'),
      unknown: count('unknown'),
      elections: Math.floor((report?.ballot ?? 0) / 65_536),
      membershipChanges: report?.membership.version ?? 0,
      digest: report?.digest ?? '',
    };
  });
}

/** Bounds are drawn small, so that a few seconds reach what production reaches in days. */
function setupFrom(random: Random, churning: boolean): Setup {
  return {
    segmentBytes: random.pick([1024, 8192]),
    syncMsMax: random.pick([2, 10]),
    workMsMax: random.pick([0, 2, 30]),
    replica: {
      snapshotEvery: random.pick([10, 50, 10_000]),
      sessions: random.pick([{}, {}, { countMax: 2 }, { idleMs: 1000 }]),
      paxos: {
        // Short timeouts fit many reigns into one run.
        electionTicks: churning ? random.pick([3, 4]) : 10,
        pipelineSlots: random.pick([1, 2, 8]),
        messageBytesMax: random.pick([300, 100_000]),
        unsyncedBytesMax: random.pick([2000, 1_000_000]),
        unappliedBytesMax: random.pick([2000, 1_000_000]),
        tailBytes: random.pick([0, 5000]),
      },
    },
  };
}
