// Work on a replica's data while no replica runs: making a backup from it, and checking a backup.

import { PsmrError, type SnapshotCheck, type StateMachine, type StateSummary } from '@psmr/core';
import { SequentialScheduler } from '@psmr/executor';
import type { Chosen } from '@psmr/paxos';
import { Applier } from './apply/applier.js';
import { backupHead, ReplicatedState } from './apply/replicated-state.js';
import { decodeHead, encodeHead } from './wire/snapshot-head.js';

/** At a thousand batches a second, the old cluster would take 99 days to log this many. */
const RESTORE_GAP_SLOTS = 2 ** 33;
/** A revision has 43 bits for its slot. */
const RESTORED_SLOT_MAX = 2 ** 43 - RESTORE_GAP_SLOTS;

interface Snapshot {
  readonly slot: number;
  readonly chunks: AsyncIterable<Uint8Array>;
}

export interface Replayed extends StateSummary {
  readonly slot: number;
  /** A snapshot as a backup holds it. Each chunk is on loan until the next is pulled. */
  readonly chunks: AsyncIterable<Uint8Array>;
}

/**
 * Loads a snapshot, if it has any chunks, into an empty machine, and applies the values that follow
 * as if all were chosen. With a worker, this thread stays responsive if a command never returns.
 */
export async function replayLog(
  machine: StateMachine,
  snapshot: AsyncIterator<Uint8Array, undefined>,
  values: AsyncIterable<Uint8Array>,
): Promise<Replayed> {
  const state = new ReplicatedState(machine);
  const read = async (): Promise<Uint8Array | undefined> => (await snapshot.next()).value;
  const first = [await read()];
  if (first[0]) await state.restore(async () => first.pop() ?? read());
  await applyAll(state, values);
  // A backup's slot counts from 1, even if nothing was ever logged.
  const slot = Math.max(1, state.slot);
  return { ...machine.summary(), slot, chunks: backupChunks(state, slot) };
}

async function applyAll(state: ReplicatedState, values: AsyncIterable<Uint8Array>): Promise<void> {
  const waiting: Chosen[] = [];
  let resume = (): void => {};
  let failure: Error | undefined;
  const wake = (): void => resume();
  const applier = new Applier(state, { nextChosen: () => waiting.pop(), wake });
  await applier.submitter.start({
    scheduler: new SequentialScheduler(),
    workers: state.machine.share ? 1 : 0,
    onProgress: wake,
    onFailure(error) {
      failure = error;
      wake();
    },
  });
  const advanceUntil = async (done: () => boolean): Promise<void> => {
    while (!failure) {
      const woken = new Promise<void>((resolve) => {
        resume = resolve;
      });
      applier.advance();
      if (done()) break;
      await woken;
    }
    if (failure) throw failure;
  };
  try {
    let slot = state.slot;
    for await (const value of values) {
      waiting.push({ slot: ++slot, value });
      await advanceUntil(() => waiting.length === 0);
    }
    await advanceUntil(() => applier.quiet);
  } finally {
    await applier.submitter.executor.close();
  }
}

async function* backupChunks(state: ReplicatedState, slot: number): AsyncGenerator<Uint8Array> {
  const { chunks, release } = state.capture();
  try {
    yield* await backupHead(async () => chunks.next().value, slot);
    for (let step = chunks.next(); !step.done; step = chunks.next()) yield step.value;
  } finally {
    release();
  }
}

/** Passes a backup's chunks on, and throws before their end unless a replica could start from them. */
export async function* checkedBackup(
  { slot, chunks }: { readonly slot: number; readonly chunks: AsyncIterable<Uint8Array> },
  machine: StateMachine,
): AsyncGenerator<Uint8Array> {
  let check: SnapshotCheck | undefined;
  for await (const chunk of chunks) {
    if (check) check.add(chunk);
    else {
      const head = decodeHead(chunk);
      if (head.slot !== slot) throw badBackup(`its summary has slot ${slot}, not ${head.slot}`);
      check = new ReplicatedState(machine).check(head);
    }
    yield chunk;
  }
  if (!check) throw badBackup('it holds no snapshot');
  check.finish();
}

/**
 * The snapshot with which a cluster begins that is restored from this backup. It leaves a gap in the
 * slots, so that a revision which the old cluster gave out after the backup is never given out again.
 */
export function restoredSnapshot(backup: Snapshot): Snapshot {
  const slot = Math.max(backup.slot, Math.min(backup.slot + RESTORE_GAP_SLOTS, RESTORED_SLOT_MAX));
  async function* chunks(): AsyncGenerator<Uint8Array> {
    let first = true;
    for await (const chunk of backup.chunks) {
      yield first ? encodeHead({ ...decodeHead(chunk), slot }) : chunk;
      first = false;
    }
  }
  return { slot, chunks: chunks() };
}

function badBackup(problem: string): PsmrError {
  return new PsmrError('BAD_SNAPSHOT', `the backup is damaged (${problem}); use another`);
}
