import { Curves } from './curves.js';
import type { Context, Outcome } from './experiment.js';
import { withProbes } from './probe.js';
import { interleaved } from './sampling.js';
import { type SchedulerName, schedulers } from './schedulers.js';
import { BATCHED } from './sweeps.js';

const COMPARED: readonly SchedulerName[] = ['index', 'CBASE', BATCHED];
/** Filling CBASE takes time and memory that grow with the square of this. */
const CBASE_PENDING_MAX = 30_000;

/** What an insert plus a remove costs, against the number of transactions pending. */
export async function pendingCost({ plan, step }: Context): Promise<Outcome> {
  const curves = new Curves();
  for (const pending of plan.pending) {
    step(`${pending.toLocaleString('en')} pending`);
    const setups = COMPARED.filter((name) => pending >= schedulers[name].batchSize)
      .filter((name) => name !== 'CBASE' || pending <= CBASE_PENDING_MAX)
      .map((scheduler) => ({ scheduler, pending, keys: 1 }));
    const costsNs = await withProbes(plan, setups, (probes) =>
      interleaved(plan.repeats, probes, (probe) => probe.measure('ns')),
    );
    for (const [i, { scheduler }] of setups.entries()) curves.add(scheduler, pending, costsNs[i]!);
  }
  const series = curves.series();
  return {
    plots: {
      pending: {
        title: 'Scheduling cost against the number pending',
        subtitle: 'One thread; each transaction writes one key of its own, hashed beforehand',
        xLabel: 'pending transactions',
        yLabel: 'insert plus remove (ns)',
        logX: true,
        logY: true,
        series,
      },
    },
    findings: series.map(({ name, points }) => {
      const [pending, value] = points.at(-1)!;
      return { what: `${name}, ${pending.toLocaleString('en')} pending`, value, unit: 'ns' };
    }),
  };
}
