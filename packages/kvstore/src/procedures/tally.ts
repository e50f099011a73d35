// Counts for each procedure of the present code, in shared memory. A row is a cache line that starts
// with three 64-bit words: calls, errors and nanoseconds. Any thread adds to them; a deploy clears them.
// Then comes a 32-bit word with the most that a recent call wrote, plus 1. That is only a guide, so
// threads write it without a lock.

import { storeLimits } from '../wire.js';

const ROW_WORDS = 8;
const CALLS = 0;
const ERRORS = 1;
const NANOSECONDS = 2;
const WRITTEN = 3;
/** Each call that writes less takes a 256th off the peak. */
const DECAY_BITS = 8;

/** What one replica has run of a procedure since it started, or since the code last changed. */
export interface ProcedureStats {
  readonly name: string;
  readonly calls: number;
  readonly errors: number;
  readonly busyMs: number;
}

export class Tally {
  private readonly words: BigInt64Array;
  private readonly halfWords: Int32Array;

  static allocate(): SharedArrayBuffer {
    return new SharedArrayBuffer(storeLimits.proceduresMax * ROW_WORDS * 8);
  }

  constructor(memory: SharedArrayBuffer) {
    this.words = new BigInt64Array(memory);
    this.halfWords = new Int32Array(memory);
  }

  add(row: number, failed: boolean, durationMs: number): void {
    const at = row * ROW_WORDS;
    Atomics.add(this.words, at + CALLS, 1n);
    if (failed) Atomics.add(this.words, at + ERRORS, 1n);
    Atomics.add(this.words, at + NANOSECONDS, BigInt(Math.round(durationMs * 1e6)));
  }

  noteWritten(row: number, bytes: number): void {
    const at = 2 * (row * ROW_WORDS + WRITTEN);
    const peak = this.halfWords[at]!;
    this.halfWords[at] = Math.max(bytes + 1, peak - (peak >> DECAY_BITS));
  }

  /** Undefined until a call has succeeded. */
  writtenBytes(row: number): number | undefined {
    const peak = this.halfWords[2 * (row * ROW_WORDS + WRITTEN)]!;
    return peak === 0 ? undefined : peak - 1;
  }

  read(row: number, name: string): ProcedureStats {
    const word = (index: number): number =>
      Number(Atomics.load(this.words, row * ROW_WORDS + index));
    return { name, calls: word(CALLS), errors: word(ERRORS), busyMs: word(NANOSECONDS) / 1e6 };
  }

  clear(): void {
    this.words.fill(0n);
  }
}
