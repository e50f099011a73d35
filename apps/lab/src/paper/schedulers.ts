import type { Scheduler } from '@psmr/core';
import { BatchCbaseScheduler, CbaseScheduler } from '@psmr/scheduler-cbase';
import { IndexScheduler } from '@psmr/scheduler-index';

/** The paper's number of pending transactions. It holds 25 of the largest batches. */
export const WINDOW = 10_000;
/** Every batch size divides this. */
export const BATCH_SIZE_MAX = 400;

interface Contender {
  /** How many transactions run in order as one unit. */
  readonly batchSize: number;
  /** `size` is that of the index or of each bitmap; the default is the paper's 1,024,000. */
  create(window: number, size?: number): Scheduler;
  /** The options of `psmr-replica` that choose it. */
  readonly flags: readonly string[];
}

function batchCbase(batchSize: number): Contender {
  return {
    batchSize,
    create: (window, bitmapBits) => new BatchCbaseScheduler({ window, batchSize, bitmapBits }),
    flags: ['--scheduler=batch-cbase', `--batch-size=${batchSize}`],
  };
}

const table = {
  index: {
    batchSize: 1,
    create: (window, buckets) => new IndexScheduler({ window, slots: buckets }),
    flags: ['--scheduler=index'],
  },
  CBASE: {
    batchSize: 1,
    create: (window) => new CbaseScheduler({ window }),
    flags: ['--scheduler=cbase'],
  },
  'batchCBASE 100': batchCbase(100),
  'batchCBASE 200': batchCbase(200),
  'batchCBASE 400': batchCbase(BATCH_SIZE_MAX),
} satisfies Record<string, Contender>;

export type SchedulerName = keyof typeof table;

export const schedulers: Record<SchedulerName, Contender> = table;
export const schedulerNames = Object.keys(table) as SchedulerName[];

/** The most that can run at once, on average, when a share of the transactions write one key. */
export function parallelismBound(name: SchedulerName, workers: number, hotShare: number): number {
  const hotUnitShare = 1 - (1 - hotShare) ** schedulers[name].batchSize;
  return Math.min(workers, 1 / hotUnitShare);
}
