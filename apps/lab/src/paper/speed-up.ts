import type { LinePlot, Series } from '../plot/index.js';
import { Curves } from './curves.js';
import { type Context, counted, type Finding, type Outcome } from './experiment.js';
import { SEQUENTIAL, withRigs } from './rig.js';
import { interleaved } from './sampling.js';
import { countFor, type Load, Workload } from './workload.js';

/** More workers than cores gain nothing on CPU cost, and the targets are set for two cores. */
const CPU_WORKERS = [1, 2];

/** The speed-up over sequential execution, against what a transaction costs. */
export async function speedUp(context: Context): Promise<Outcome> {
  const { spinsUs, sleepsUs, lightWorkers } = context.plan;
  const spins = spinsUs.map((spinUs) => ({ spinUs }));
  const sleeps = sleepsUs.map((sleepUs) => ({ sleepUs }));
  const cpu = await sweep(context, 'CPU', spins, CPU_WORKERS);
  const blocking = await sweep(context, 'blocking', sleeps, lightWorkers);
  return {
    plots: { 'speed-up-cpu': plot('CPU', cpu), 'speed-up-blocking': plot('blocking', blocking) },
    findings: [...ends('CPU', cpu.at(-1)!), ...ends('blocking', blocking.at(-1)!)],
  };
}

function sweep(
  { plan, step }: Context,
  kind: string,
  loads: readonly Load[],
  workerCounts: readonly number[],
): Promise<Series[]> {
  const setups = workerCounts.map((workers) => ({ scheduler: 'index' as const, workers }));
  return withRigs(plan, [SEQUENTIAL, ...setups], async (rigs) => {
    const curves = new Curves();
    for (const load of loads) {
      step(`${kind} cost of ${load.spinUs ?? load.sleepUs} µs`);
      const [sequential, ...rates] = await interleaved(plan.repeats, rigs, (rig) => {
        const count = countFor(load, Math.max(1, rig.setup.workers), plan.runSeconds / 2);
        return rig.rate(new Workload(load, count, plan.seed));
      });
      for (const [i, workers] of workerCounts.entries()) {
        curves.add(counted(workers, 'worker'), 1e6 / sequential!, rates[i]! / sequential!);
      }
    }
    return curves.series();
  });
}

function plot(kind: string, series: readonly Series[]): LinePlot {
  const even = series[0]!.points.map(([costUs]) => [costUs, 1] as const);
  return {
    title: `Speed-up against ${kind} cost`,
    subtitle: 'The index without conflicts, over running each transaction on the calling thread',
    xLabel: `${kind} cost of a transaction, as measured (µs)`,
    yLabel: 'speed-up',
    logX: true,
    series: [...series, { name: 'sequential', points: even, reference: true }],
  };
}

/** The cheapest cost, the first at which threads pay, and the dearest. */
function ends(kind: string, { name, points }: Series): Finding[] {
  const paying = points.find(([, ratio]) => ratio > 1);
  return points
    .filter((point, i) => i === 0 || point === paying || i === points.length - 1)
    .map(([costUs, value]) => ({
      what: `${name} over sequential, ${kind} cost of ${costUs.toFixed(1)} µs`,
      value,
      unit: '×',
    }));
}
