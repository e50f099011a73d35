import { AccessSet, invariant, type ReadySink, type Scheduler } from '@psmr/core';
import { type Context, type Finding, type Outcome, percent } from './experiment.js';
import { keyHashes, writing } from './key-hashes.js';
import { type SchedulerName, schedulers, WINDOW } from './schedulers.js';

interface Cell {
  readonly scheduler: SchedulerName;
  /** Buckets in the index, or bits in a bitmap. */
  readonly size: number;
  readonly paperPercent: number;
}

const TABLE_ONE: readonly Cell[] = [
  { scheduler: 'index', size: 102_400, paperPercent: 0.000984 },
  { scheduler: 'index', size: 1_024_000, paperPercent: 0.0000975 },
  { scheduler: 'batchCBASE 200', size: 102_400, paperPercent: 32.558 },
  { scheduler: 'batchCBASE 200', size: 1_024_000, paperPercent: 3.844 },
  { scheduler: 'batchCBASE 400', size: 102_400, paperPercent: 79.332 },
  { scheduler: 'batchCBASE 400', size: 1_024_000, paperPercent: 14.796 },
];
const INDEX_TOLERANCE = 0.15;
const BATCH_TOLERANCE = 0.05;

/** Transactions leave oldest first here, and the oldest is always free to run. */
const unheeded: ReadySink = { push() {} };
const access = new AccessSet();

/** The paper's Table I, by asking the real schedulers about keys that are all different. */
export async function falseConflicts({ plan, step }: Context): Promise<Outcome> {
  const { transactions, batches } = plan.table;
  const hashes = keyHashes(WINDOW + transactions, plan.seed);
  const perPair: Finding[] = [];
  const felt: Finding[] = [];
  for (const cell of TABLE_ONE) {
    const name = `${cell.scheduler}, size ${cell.size.toLocaleString('en')}`;
    step(name);
    const batched = schedulers[cell.scheduler].batchSize > 1;
    const any = chanceOfAny(cell, hashes);
    // One pair in a million collides in the index, which is too few to sample pair by pair. But a
    // probe tries a whole window of pairs, and misses them all with chance (1 - perPair) ^ WINDOW.
    const chance = batched ? chancePerPair(cell, hashes, batches) : 1 - (1 - any) ** (1 / WINDOW);
    const tolerance = batched ? BATCH_TOLERANCE : INDEX_TOLERANCE;
    perPair.push({
      what: `${name}: per pair`,
      value: 100 * chance,
      unit: '%',
      target: `${cell.paperPercent} ± ${percent(tolerance)}%`,
      met: Math.abs((100 * chance) / cell.paperPercent - 1) <= tolerance,
    });
    const what = `${name}: with any of ${WINDOW.toLocaleString('en')} pending`;
    felt.push({ what, value: 100 * any, unit: '%' });
  }
  return { plots: {}, findings: [...perPair, ...felt] };
}

/** How often a new transaction, or the batch that it is in, must wait for a full window. */
function chanceOfAny(cell: Cell, hashes: Int32Array): number {
  const { batchSize, create } = schedulers[cell.scheduler];
  const scheduler = create(WINDOW, cell.size);
  insert(scheduler, hashes, 0, WINDOW);
  let probes = 0;
  let hits = 0;
  for (let start = WINDOW; start + batchSize <= hashes.length; start += batchSize) {
    probes++;
    if (!scheduler.isFree(writing(access, hashes, start, batchSize))) hits++;
    remove(scheduler, start - WINDOW, batchSize);
    insert(scheduler, hashes, start, batchSize);
  }
  return hits / probes;
}

/** Compares every pair of `batches` batches. */
function chancePerPair(cell: Cell, hashes: Int32Array, batches: number): number {
  const { batchSize, create } = schedulers[cell.scheduler];
  invariant(batches * batchSize <= hashes.length, 'the plan has keys for all its batches');
  const scheduler = create(batchSize, cell.size);
  let hits = 0;
  for (let one = 1; one < batches; one++) {
    insert(scheduler, hashes, one * batchSize, batchSize);
    for (let other = 0; other < one; other++) {
      if (!scheduler.isFree(writing(access, hashes, other * batchSize, batchSize))) hits++;
    }
    remove(scheduler, one * batchSize, batchSize);
  }
  return hits / ((batches * (batches - 1)) / 2);
}

function insert(scheduler: Scheduler, hashes: Int32Array, start: number, count: number): void {
  for (let i = start; i < start + count; i++) {
    const inserted = scheduler.insert(
      i % scheduler.window,
      writing(access, hashes, i, 1),
      unheeded,
    );
    invariant(inserted, 'the scheduler has room for its window');
  }
}

function remove(scheduler: Scheduler, start: number, count: number): void {
  for (let i = start; i < start + count; i++) scheduler.remove(i % scheduler.window, unheeded);
}
