// The speed that the project promises. Whatever a ratio compares is measured in turns.

import { setTimeout as sleep } from 'node:timers/promises';
import type { LocalCluster } from '../local/index.js';
import { benchRate, withClusters } from './clusters.js';
import {
  atLeast,
  atMost,
  type Context,
  counted,
  type Finding,
  type Outcome,
  percent,
} from './experiment.js';
import { type Plan, SLEEP_US } from './plan.js';
import { type ProbeSetup, withProbes } from './probe.js';
import { type Rig, type RigSetup, SEQUENTIAL, withRigs } from './rig.js';
import { interleaved } from './sampling.js';
import { parallelismBound } from './schedulers.js';
import { countFor, type Load, Workload } from './workload.js';

type Trial = readonly [rig: Rig, load: Load];

const BLOCKING: Load = { sleepUs: SLEEP_US };
const WORKERS_MOST = 16;
const SPIN_US = 20;
/** Above the meter's own share, and below one small object in a hundred turns. */
const NOTHING_BYTES = 0.1;

const index = (workers: number): RigSetup => ({ scheduler: 'index', workers });

export async function targets(context: Context): Promise<Outcome> {
  const findings: Finding[] = [];
  for (const part of [schedulingTargets, blockingTargets, cpuTargets, clusterTargets]) {
    findings.push(...(await part(context)));
  }
  return { plots: {}, findings };
}

export function schedulingTargets({ plan, step }: Context): Promise<Finding[]> {
  step('insert plus remove');
  const setups: ProbeSetup[] = [
    { scheduler: 'index', pending: 100, keys: 1 },
    { scheduler: 'index', pending: 100, keys: 10 },
    { scheduler: 'index', pending: 100_000, keys: 1 },
    { scheduler: 'index', pending: 10_000, keys: 1 },
    { scheduler: 'CBASE', pending: 10_000, keys: 1 },
  ];
  return withProbes(plan, setups, async (probes) => {
    const { repeats } = plan.targets;
    const costsNs = await interleaved(repeats, probes, (probe) => probe.measure('ns'));
    const [oneKey, tenKeys, crowded, indexed, cbase] = costsNs;
    // With 100,000 pending some keys share a bucket, so the queues are covered too.
    const bytes = await interleaved(1, probes.slice(0, 3), (probe) => probe.measure('bytes'));
    const what = 'insert plus remove';
    return [
      atMost(NOTHING_BYTES, { what: `${what}: allocation`, value: Math.max(...bytes), unit: 'B' }),
      atMost(150, { what: `${what}: 1 key, 100 pending`, value: oneKey!, unit: 'ns' }),
      atMost(1000, { what: `${what}: 10 keys, 100 pending`, value: tenKeys!, unit: 'ns' }),
      atMost(2, times(`${what}: 100,000 pending over 100`, crowded!, oneKey!)),
      atLeast(100, times(`${what}: CBASE over the index, 10,000 pending`, cbase!, indexed!)),
    ];
  });
}

export function blockingTargets({ plan, step }: Context): Promise<Finding[]> {
  const { hotWorkers, hotShares } = plan.targets;
  const workerCounts = [...new Set([1, WORKERS_MOST, ...hotWorkers])];
  return withRigs(plan, workerCounts.map(index), async (rigs) => {
    const [single, most] = rigs as [Rig, Rig];
    step('blocking cost');
    // The rigs are warm for puts, but each worker has yet to compile the code for ranges.
    const warmUp = { sleepUs: 1, prefixes: 1000 };
    await most.rate(new Workload(warmUp, plan.warmUpCommands * WORKERS_MOST, plan.seed));
    const [one, all, reading, claiming] = await rates(plan, [
      [single, BLOCKING],
      [most, BLOCKING],
      [most, { ...BLOCKING, hotShare: 1, hotReads: true }],
      [most, { ...BLOCKING, prefixes: 1000 }],
    ]);
    const costUs = Math.round(1e6 / one!);
    const findings = [
      atLeast(14, times(`blocking ${costUs} µs as measured: 16 workers over 1`, all!, one!)),
      atLeast(14, times('blocking, all read one key: 16 workers over 1', reading!, one!)),
      atLeast(
        13,
        times('blocking, each claims one of 1,000 prefixes: 16 workers over 1', claiming!, one!),
      ),
    ];
    for (const workers of hotWorkers) {
      step(`a hot key, ${counted(workers, 'worker')}`);
      const rig = rigs[workerCounts.indexOf(workers)]!;
      const trials = hotShares.map((hotShare): Trial => [rig, { ...BLOCKING, hotShare }]);
      const [base, ...hot] = await rates(plan, [[single, BLOCKING], ...trials]);
      for (const [i, share] of hotShares.entries()) {
        const bound = base! * parallelismBound('index', workers, share);
        const what = `blocking, ${percent(share)}% on a hot key, ${workers} workers: of the bound`;
        findings.push(atLeast(85, { what, value: (100 * hot[i]!) / bound, unit: '%' }));
      }
    }
    return findings;
  });
}

export function cpuTargets({ plan, step }: Context): Promise<Finding[]> {
  step('CPU cost');
  return withRigs(plan, [SEQUENTIAL, index(2)], async (rigs) => {
    const trials = rigs.map((rig): Trial => [rig, { spinUs: SPIN_US }]);
    for (const trial of trials) await rate(plan, trial);
    const [sequential, two] = await rates(plan, trials);
    const what = `CPU ${(1e6 / sequential!).toFixed(1)} µs as measured: 2 workers over sequential`;
    return [atLeast(1.75, times(what, two!, sequential!))];
  });
}

function clusterTargets({ plan, step }: Context): Promise<Finding[]> {
  const { repeats, benchSeconds, idleSeconds } = plan.targets;
  return withClusters([[], ['--scheduler=sequential']], async (clusters) => {
    const findings: Finding[] = [];
    // Writes come first, so that reads find values.
    for (const [name, reads] of [
      ['PUT', 0],
      ['GET', 1],
    ]) {
      step(`plain ${name}`);
      const options = [`--seconds=${benchSeconds}`, `--reads=${reads}`, `--seed=${plan.seed}`];
      const bench = (cluster: LocalCluster): Promise<number> => benchRate(cluster, options);
      for (const cluster of clusters) await bench(cluster);
      const [defaults, sequential] = await interleaved(repeats, clusters, bench);
      const what = `plain ${name}, 3 replicas: the defaults, of --scheduler sequential`;
      findings.push(atLeast(90, { what, value: (100 * defaults!) / sequential!, unit: '%' }));
    }
    step('idle replicas');
    const value = await idlePercent(clusters[0]!, idleSeconds);
    return [...findings, atMost(2, { what: 'busiest idle replica: of a core', value, unit: '%' })];
  });
}

/** First waits for what the load left behind, such as a snapshot or a collection, to end. */
async function idlePercent(cluster: LocalCluster, seconds: number): Promise<number> {
  const usedMs = (): number[] => cluster.ids.map((id) => cluster.cpuMs(id));
  await sleep(500 * seconds);
  const before = usedMs();
  const startMs = performance.now();
  await sleep(1000 * seconds);
  const after = usedMs();
  const busiestMs = Math.max(...after.map((ms, i) => ms - before[i]!));
  return (100 * busiestMs) / (performance.now() - startMs);
}

function rates(plan: Plan, trials: readonly Trial[]): Promise<number[]> {
  return interleaved(plan.targets.repeats, trials, (trial) => rate(plan, trial));
}

function rate(plan: Plan, [rig, load]: Trial): Promise<number> {
  const writtenShare = load.hotReads ? 0 : (load.hotShare ?? 0);
  const bound = parallelismBound('index', Math.max(1, rig.setup.workers), writtenShare);
  return rig.rate(new Workload(load, countFor(load, bound, plan.runSeconds), plan.seed));
}

function times(what: string, figure: number, base: number): Finding {
  return { what, value: figure / base, unit: '×' };
}
