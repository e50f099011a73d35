// What the sweeps in one process and through replicas share, so that their plots can be compared.

import type { LinePlot } from '../plot/index.js';
import type { Curves } from './curves.js';
import { counted } from './experiment.js';
import type { RigSetup } from './rig.js';
import type { SchedulerName } from './schedulers.js';

/** The paper's choice for its conflict experiments. */
export const BATCHED: SchedulerName = 'batchCBASE 200';

const yLabel = 'transactions a second';

export function labelOf({ scheduler, workers }: RigSetup): string {
  return `${scheduler}, ${counted(workers, 'worker')}`;
}

export function threadsPlot(curves: Curves, subtitle: string): LinePlot {
  const title = 'Throughput without conflicts';
  return { title, subtitle, xLabel: 'workers', yLabel, series: curves.series() };
}

export function conflictPlot(title: string, curves: Curves, subtitle: string): LinePlot {
  const xLabel = 'transactions that write the hot key (%)';
  return { title, subtitle, xLabel, yLabel, series: curves.series() };
}
