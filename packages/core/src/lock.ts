// A mutex in one word of shared memory. A thread that finds it taken spins briefly, because
// critical sections here are short, and then sleeps, because the holder may have lost its core.

import { PsmrError } from './errors.js';

const FREE = 0;
const HELD = 1;
const HELD_WITH_SLEEPERS = 2;
const SPINS_MAX = 64;
// Counted in naps and not by the clock, so that a process that was paused does not give up.
const NAP_MS = 100;
let napsMax = 100;

/**
 * Makes this thread wait for a lock for as long as it takes. It is for a worker: the main thread hears
 * of a worker's death and ends the others, so a long wait there only means that the holder is paused.
 */
export function waitForLocksForever(): void {
  napsMax = Number.POSITIVE_INFINITY;
}

/** Throws if the holder keeps it for 10 seconds, as a thread that died with it would. */
export function lock(words: Int32Array, at: number): void {
  if (Atomics.compareExchange(words, at, FREE, HELD) !== FREE) lockContended(words, at);
}

export function unlock(words: Int32Array, at: number): void {
  if (Atomics.exchange(words, at, FREE) === HELD_WITH_SLEEPERS) Atomics.notify(words, at, 1);
}

function lockContended(words: Int32Array, at: number): void {
  for (let spin = 0; spin < SPINS_MAX; spin++) {
    if (Atomics.load(words, at) !== FREE) continue;
    if (Atomics.compareExchange(words, at, FREE, HELD) === FREE) return;
  }
  for (let naps = 0; Atomics.exchange(words, at, HELD_WITH_SLEEPERS) !== FREE; ) {
    naps = Atomics.wait(words, at, HELD_WITH_SLEEPERS, NAP_MS) === 'timed-out' ? naps + 1 : 0;
    if (naps === napsMax) {
      throw new PsmrError('WORKER_DIED', 'a thread has died or hung while it held a lock');
    }
  }
}
