import type { Finding } from './experiment.js';
import { type Plan, SLEEP_US } from './plan.js';
import { SEQUENTIAL, withRigs } from './rig.js';
import { interleaved } from './sampling.js';
import { countFor, Workload } from './workload.js';

/** What a transaction that asks for the paper's sleep really takes: timers fire late. */
export async function blockingCost(plan: Plan): Promise<{ finding: Finding; caption: string }> {
  const load = { sleepUs: SLEEP_US };
  const workload = new Workload(load, countFor(load, 1, plan.runSeconds / 2), plan.seed);
  const [rate] = await withRigs(plan, [SEQUENTIAL], (rigs) =>
    interleaved(plan.repeats, rigs, (rig) => rig.rate(workload)),
  );
  const value = 1e6 / rate!;
  return {
    finding: { what: `blocking cost of a ${SLEEP_US} µs sleep, as measured`, value, unit: 'µs' },
    caption: `blocking cost of ${Math.round(value)} µs as measured (a ${SLEEP_US} µs sleep)`,
  };
}
