import { Inputs, install, runTerminals, type Scale, scaleOf } from '@psmr/examples/tpcc';
import { LocalCluster } from '../local/index.js';
import { Rig, type RigSetup, SEQUENTIAL } from '../paper/rig.js';
import { withAll } from '../paper/sampling.js';
import { AdmittedCalls } from '../tpcc/calls.js';
import { checkOrders } from '../tpcc/check.js';
import { LocalDatabase } from '../tpcc/database.js';
import { median, medians, type Pace, progress, repeat, type Table, using } from './figures.js';

const SEED = 1;
const PARALLEL: RigSetup = { scheduler: 'index', workers: 2 };
const RATIO_TARGET = 1.6;
/** Each worker compiles the procedures for itself, which takes thousands of calls. */
const WARM_UP_CALLS = 20_000;
const WARM_UP_SECONDS = 12;
/** A run of this many tells how many make a run of the length asked for. */
const PILOT_CALLS = 10_000;
const TERMINALS = 128;
const EXECUTOR_SCALE = scaleOf({ warehouses: 8 });
/** Three replicas on one machine each load and hold a copy, so they get less. */
const REPLICAS_SCALE = scaleOf({ warehouses: 2 });

/** The TPC-C-like mix: 2 workers against sequential in the executor alone, and then replicated. */
export async function tpcc(pace: Pace): Promise<Table> {
  const replicated = await throughReplicas(REPLICAS_SCALE, pace);
  const { sequential, parallel, ratio } = await throughExecutor(EXECUTOR_SCALE, pace);
  const row = (through: string, { warehouses }: Scale, rate: number): Table[number] => ({
    through,
    warehouses,
    'transactions/s': rate,
    ratio: '',
    target: '',
  });
  return [
    row('executor, sequential', EXECUTOR_SCALE, sequential),
    { ...row('executor, 2 workers', EXECUTOR_SCALE, parallel), ratio, target: RATIO_TARGET },
    row('three replicas', REPLICAS_SCALE, replicated),
  ];
}

/** Each side has a store of its own and gets the same calls, so the two must end alike. */
async function throughExecutor(
  scale: Scale,
  { seconds, rounds }: Pace,
): Promise<Record<'sequential' | 'parallel' | 'ratio', number>> {
  progress('tpcc: loading two stores');
  const one = await LocalDatabase.load(scale, SEED);
  const two = await LocalDatabase.load(scale, SEED);
  const inputs = new Inputs(scale, SEED + 1);
  const setups = [
    { ...SEQUENTIAL, state: one },
    { ...PARALLEL, state: two },
  ];
  let placed = 0;
  const runs = await withAll(setups, Rig.start, async (rigs) => {
    let turns = 0;
    const race = async (count: number) => {
      progress('tpcc: executor');
      const calls = new AdmittedCalls(one, inputs, count);
      placed += calls.orders;
      const rates = [0, 0];
      for (const side of turns++ % 2 ? [1, 0] : [0, 1]) rates[side] = await rigs[side]!.rate(calls);
      const [sequential, parallel] = rates as [number, number];
      return { sequential, parallel, ratio: parallel / sequential };
    };
    await race(WARM_UP_CALLS);
    const count = Math.ceil(seconds * (await race(PILOT_CALLS)).sequential);
    return repeat(rounds, () => race(count));
  });
  progress('tpcc: checking');
  if (one.store.summary().digest !== two.store.summary().digest)
    throw new Error('2 workers left another state than sequential execution did');
  await checkOrders(two, scale, placed);
  return medians(runs);
}

function throughReplicas(scale: Scale, { seconds, rounds }: Pace): Promise<number> {
  return using(LocalCluster.start({ args: ['--workers', '2'] }), async (cluster) => {
    progress('tpcc: loading three replicas');
    const client = cluster.client({ timeoutMs: 60_000 });
    await install(client, scale, SEED);
    await cluster.settled();
    const inputs = new Inputs(scale, SEED + 1);
    const runFor = (length: number) => {
      progress('tpcc: three replicas');
      return runTerminals(client, inputs, { terminals: TERMINALS, seconds: length });
    };
    const warmUp = await runFor(WARM_UP_SECONDS);
    const runs = await repeat(rounds, () => runFor(seconds));
    const placed = runs.reduce((sum, run) => sum + run.placed, warmUp.placed);
    await checkOrders(client, scale, placed);
    return median(runs.map((run) => run.transactionsPerSecond));
  });
}
