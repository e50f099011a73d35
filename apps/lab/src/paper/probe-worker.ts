// The thread of a `Probe`. It keeps a scheduler full, replacing its oldest transaction each time.

import { parentPort, workerData } from 'node:worker_threads';
import { AccessSet, invariant, type ReadySink } from '@psmr/core';
import { allocatedBytes } from './allocation.js';
import { keyHashes, writing } from './key-hashes.js';
import type { ProbeData, ProbeQuestion } from './probe.js';
import { schedulers } from './schedulers.js';

/** Enough that the index is read from all over, as in use, rather than from the nearest cache. */
const KEYS = 500_000;
const FIRST_TURNS = 1000;
/** The first runs are short, being sized by cold code, and they fault the index's pages in. */
const WARM_UP_RUNS = 3;
/** Enough that what the meter itself takes comes to a few hundredths of a byte for each. */
const ALLOCATION_TURNS = 300_000;

const { scheduler: name, pending, keys, seed, runMs }: ProbeData = workerData;
const scheduler = schedulers[name].create(pending);
const hashes = keyHashes(KEYS, seed);
const access = new AccessSet();
const unheeded: ReadySink = { push() {} };
let nextKey = 0;
let oldest = 0;
let turns = FIRST_TURNS;

function insert(ticket: number): void {
  if (nextKey + keys > KEYS) nextKey = 0;
  const inserted = scheduler.insert(ticket, writing(access, hashes, nextKey, keys), unheeded);
  invariant(inserted, 'the scheduler has room for its window');
  nextKey += keys;
}

function turn(times: number): void {
  for (let i = 0; i < times; i++) {
    scheduler.remove(oldest, unheeded);
    insert(oldest);
    if (++oldest === pending) oldest = 0;
  }
}

/** Each run sizes the next. */
function costNs(): number {
  const startMs = performance.now();
  turn(turns);
  const ns = (1e6 * (performance.now() - startMs)) / turns;
  turns = Math.ceil((1e6 * runMs) / ns);
  return ns;
}

const answers: Record<ProbeQuestion, () => number> = {
  ns: costNs,
  bytes: () => allocatedBytes(() => turn(ALLOCATION_TURNS)) / ALLOCATION_TURNS,
};

for (let ticket = 0; ticket < pending; ticket++) insert(ticket);
for (let run = 0; run < WARM_UP_RUNS; run++) costNs();
parentPort?.on('message', (question: ProbeQuestion) =>
  parentPort?.postMessage(answers[question]()),
);
