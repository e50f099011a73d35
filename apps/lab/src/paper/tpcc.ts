import { Inputs, scaleOf } from '@psmr/examples/tpcc';
import { AdmittedCalls } from '../tpcc/calls.js';
import { checkOrders } from '../tpcc/check.js';
import { LocalDatabase } from '../tpcc/database.js';
import { Curves } from './curves.js';
import { type Context, counted, type Outcome } from './experiment.js';
import { Rig } from './rig.js';
import { interleaved, withAll } from './sampling.js';
import { BATCHED } from './sweeps.js';

const WORKERS = 2;
const SCHEDULERS = ['index', 'CBASE', BATCHED, 'sequential'] as const;

/**
 * Throughput of the TPC-C-like mix against the number of warehouses that it uses. A load takes
 * longer than the runs, so the schedulers take turns on one store, which holds the most warehouses.
 */
export async function tpcc({ plan, step }: Context): Promise<Outcome> {
  const { warehouses: sweep, sizes, transactions, warmUpRuns } = plan.tpcc;
  const scale = scaleOf({ ...sizes, warehouses: Math.max(...sweep) });
  step(`loading ${counted(scale.warehouses, 'warehouse')}`);
  const database = await LocalDatabase.load(scale, plan.seed);
  const curves = new Curves();
  let placed = 0;
  // Calls are never repeated: the second scheduler to run them would find their rows in the cache.
  const rate = (rig: Pick<Rig, 'rate'>, inputs: Inputs): Promise<number> => {
    const calls = new AdmittedCalls(database, inputs, transactions);
    placed += calls.orders;
    return rig.rate(calls);
  };
  const setups = SCHEDULERS.map((scheduler) => ({ scheduler, workers: WORKERS, state: database }));
  await withAll(setups, Rig.start, async (rigs) => {
    step('warming up');
    const warmUp = new Inputs(scale, plan.seed + 1);
    await interleaved(warmUpRuns, rigs, (rig) => rate(rig, warmUp));
    for (const warehouses of sweep) {
      step(counted(warehouses, 'warehouse'));
      const inputs = new Inputs({ ...scale, warehouses }, plan.seed + 1 + warehouses);
      const rates = await interleaved(plan.repeats, rigs, (rig) => rate(rig, inputs));
      for (const [i, name] of SCHEDULERS.entries()) curves.add(name, warehouses, rates[i]!);
    }
  });
  step('checking');
  await checkOrders(database, scale, placed);

  const plot = {
    title: 'Throughput of a TPC-C-like mix',
    subtitle: `One process, ${counted(WORKERS, 'worker')}; ${counted(scale.customers, 'customer')} a district, ${counted(scale.items, 'item')}`,
    xLabel: 'warehouses',
    yLabel: 'transactions a second',
    series: curves.series(),
  };
  const findings = SCHEDULERS.map((name) => ({
    what: `${name}, ${counted(scale.warehouses, 'warehouse')}`,
    value: curves.at(name, scale.warehouses),
    unit: '/s',
  }));
  return { plots: { tpcc: plot }, findings };
}
