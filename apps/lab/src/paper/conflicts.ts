import { blockingCost } from './blocking-cost.js';
import { Curves } from './curves.js';
import { type Context, type Finding, type Outcome, percent } from './experiment.js';
import { SLEEP_US } from './plan.js';
import { type Rig, type RigSetup, withRigs } from './rig.js';
import { interleaved } from './sampling.js';
import { parallelismBound } from './schedulers.js';
import { BATCHED, conflictPlot, labelOf } from './sweeps.js';
import { countFor, Workload } from './workload.js';

/** Throughput against the share of transactions that write one hot key. */
export async function conflicts(context: Context): Promise<Outcome> {
  const { plan } = context;
  const { caption } = await blockingCost(plan);
  const subtitle = `One process; ${caption}`;
  const lightSetups = (['index', BATCHED] as const).flatMap((scheduler) =>
    plan.lightWorkers.map((workers) => ({ scheduler, workers })),
  );
  const heavySetups: RigSetup[] = [
    ...plan.workers.map((workers) => ({ scheduler: 'index' as const, workers })),
    { scheduler: BATCHED, workers: Math.max(...plan.workers) },
  ];
  const light = await sweep(context, lightSetups, plan.lightShares);
  const heavy = await sweep(context, heavySetups, plan.heavyShares);
  return {
    plots: {
      'conflicts-light': conflictPlot('Throughput under light conflict', light, subtitle),
      'conflicts-heavy': conflictPlot('Throughput from no conflict to all', heavy, subtitle),
    },
    findings: throughputKept(light),
  };
}

/** For each curve, its last point as a share of its first. */
export function throughputKept(curves: Curves): Finding[] {
  return curves.series().map(({ name, points }) => {
    const [hotPercent, rate] = points.at(-1)!;
    const value = (100 * rate) / points[0]![1];
    return { what: `${name}: throughput kept at ${hotPercent}% conflict`, value, unit: '%' };
  });
}

function sweep(
  { plan, step }: Context,
  setups: readonly RigSetup[],
  shares: readonly number[],
): Promise<Curves> {
  return withRigs(plan, setups, async (rigs) => {
    const curves = new Curves();
    for (const hotShare of shares) {
      step(`${percent(hotShare)}% on the hot key`);
      const load = { sleepUs: SLEEP_US, hotShare };
      const rates = await interleaved(plan.repeats, rigs, (rig: Rig) => {
        const bound = parallelismBound(rig.setup.scheduler, rig.setup.workers, hotShare);
        return rig.rate(new Workload(load, countFor(load, bound, plan.runSeconds), plan.seed));
      });
      for (const [i, setup] of setups.entries()) {
        curves.add(labelOf(setup), percent(hotShare), rates[i]!);
      }
    }
    return curves;
  });
}
