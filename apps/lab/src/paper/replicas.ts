import type { LocalCluster } from '../local/index.js';
import { blockingCost } from './blocking-cost.js';
import { benchRate, withClusters } from './clusters.js';
import { throughputKept } from './conflicts.js';
import { Curves } from './curves.js';
import { type Context, type Outcome, percent } from './experiment.js';
import { type Plan, SLEEP_US } from './plan.js';
import type { RigSetup } from './rig.js';
import { BATCH_SIZE_MAX, parallelismBound, schedulers, WINDOW } from './schedulers.js';
import { BATCHED, conflictPlot, labelOf, threadsPlot } from './sweeps.js';
import { countFor } from './workload.js';

/** As in the paper. With fewer, two batches would often share a key by chance. */
const KEYS = 100_000_000;
/** One batch running and one waiting, for each worker. */
const IN_FLIGHT_PER_WORKER = 2 * BATCH_SIZE_MAX;

interface Sweeps {
  readonly threads: Curves;
  readonly light: Curves;
  readonly heavy: Curves;
}

/** The thread and conflict sweeps again, through three replica processes and a client. */
export async function replicas(context: Context): Promise<Outcome> {
  const { plan } = context;
  const { caption } = await blockingCost(plan);
  const sweeps = { threads: new Curves(), light: new Curves(), heavy: new Curves() };
  for (const scheduler of plan.replicas.schedulers) {
    for (const workers of plan.replicas.workers) {
      const setup = { scheduler, workers };
      context.step(labelOf(setup));
      await withClusters([optionsOf(setup)], ([cluster]) =>
        sweep(context, cluster!, setup, sweeps),
      );
    }
  }
  const { threads, light, heavy } = sweeps;
  const subtitle = `Three replicas on one machine; ${caption}`;
  const workers = Math.max(...plan.replicas.workers);
  const rates = plan.replicas.schedulers.map((scheduler) => ({
    what: labelOf({ scheduler, workers }),
    value: threads.at(scheduler, workers),
    unit: '/s',
  }));
  return {
    plots: {
      'replicas-threads': threadsPlot(threads, subtitle),
      'replicas-light': conflictPlot('Throughput under light conflict', light, subtitle),
      'replicas-heavy': conflictPlot('Throughput from no conflict to all', heavy, subtitle),
    },
    findings: [...rates, ...throughputKept(light)],
  };
}

function optionsOf({ scheduler, workers }: RigSetup): string[] {
  const common = ['--bench-commands', '--inline=off', `--window=${WINDOW}`];
  return [...common, ...schedulers[scheduler].flags, `--workers=${workers}`];
}

/** Starting a cluster takes longer than a run, so each one serves every point that it can. */
async function sweep(
  { plan, step }: Context,
  cluster: LocalCluster,
  setup: RigSetup,
  { threads, light, heavy }: Sweeps,
): Promise<void> {
  const { scheduler, workers } = setup;
  const { runSeconds, conflictWorkers, lightShares, heavyShares } = plan.replicas;
  const label = labelOf(setup);
  let seed = plan.seed;
  const rateAt = (hotShare: number, seconds = runSeconds): Promise<number> =>
    benchRate(cluster, [...benchOptions(setup, hotShare, seconds), `--seed=${seed++}`]);
  const addPoints = async (curves: Curves, shares: Plan['lightShares']): Promise<void> => {
    for (const share of shares) {
      if (share > 0) step(`${label}, ${percent(share)}% on the hot key`);
      curves.add(label, percent(share), share === 0 ? unconflicted : await rateAt(share));
    }
  };

  // Each worker thread compiles the hot code for itself, which takes it thousands of commands.
  await rateAt(0, 2 * runSeconds);
  const unconflicted = await rateAt(0);
  threads.add(scheduler, workers, unconflicted);
  if (!conflictWorkers.includes(workers)) return;
  if (scheduler === 'index' || scheduler === BATCHED) await addPoints(light, lightShares);
  if (scheduler === 'index') await addPoints(heavy, heavyShares);
}

function benchOptions(
  { scheduler, workers }: RigSetup,
  hotShare: number,
  seconds: number,
): string[] {
  const bound = parallelismBound(scheduler, workers, hotShare);
  return [
    `--ops=${countFor({ sleepUs: SLEEP_US }, bound, seconds)}`,
    `--inflight=${Math.min(WINDOW, IN_FLIGHT_PER_WORKER * workers)}`,
    `--keys=${KEYS}`,
    `--conflict=${hotShare}`,
    `--sleep-us=${SLEEP_US}`,
  ];
}
