import { blockingCost } from './blocking-cost.js';
import { Curves } from './curves.js';
import { type Context, counted, type Outcome } from './experiment.js';
import { SLEEP_US } from './plan.js';
import { withRigs } from './rig.js';
import { interleaved } from './sampling.js';
import { schedulerNames } from './schedulers.js';
import { labelOf, threadsPlot } from './sweeps.js';
import { countFor, Workload } from './workload.js';

/** Longer than other runs, so that the last batches, which cannot fill the workers, count little. */
const RUN_STRETCH = 1.5;

/** Throughput against the number of workers, when no two pending transactions share a key. */
export async function threads({ plan, step }: Context): Promise<Outcome> {
  const cost = await blockingCost(plan);
  const load = { sleepUs: SLEEP_US };
  const curves = new Curves();
  for (const workers of plan.workers) {
    step(counted(workers, 'worker'));
    const count = countFor(load, workers, RUN_STRETCH * plan.runSeconds);
    const workload = new Workload(load, count, plan.seed);
    const setups = schedulerNames.map((scheduler) => ({ scheduler, workers }));
    const rates = await withRigs(plan, setups, (rigs) =>
      interleaved(plan.repeats, rigs, (rig) => rig.rate(workload)),
    );
    for (const [i, name] of schedulerNames.entries()) curves.add(name, workers, rates[i]!);
  }
  const workers = Math.max(...plan.workers);
  const rates = schedulerNames.map((scheduler) => ({
    what: labelOf({ scheduler, workers }),
    value: curves.at(scheduler, workers),
    unit: '/s',
  }));
  return {
    plots: { threads: threadsPlot(curves, `One process; ${cost.caption}`) },
    findings: [cost.finding, ...rates],
  };
}
