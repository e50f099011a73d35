// Counts for each procedure of the present code, in shared memory. A row is a cache line that starts
// with three 64-bit words: calls, errors and nanoseconds. Any thread adds to them; a deploy clears them.

import { storeLimits } from '../wire.js';

const ROW_WORDS = 8;
const CALLS = 0;
const ERRORS = 1;
const NANOSECONDS = 2;

/** What one replica has run of a procedure since it started, or since the code last changed. */
export interface ProcedureStats {
  readonly name: string;
  readonly calls: number;
  readonly errors: number;
  readonly busyMs: number;
}

export class Tally {
  private readonly words: BigInt64Array;

  static allocate(): SharedArrayBuffer {
    return new SharedArrayBuffer(storeLimits.proceduresMax * ROW_WORDS * 8);
  }

  constructor(memory: SharedArrayBuffer) {
    this.words = new BigInt64Array(memory);
  }

  add(row: number, failed: boolean, durationMs: number): void {
    const at = row * ROW_WORDS;
    Atomics.add(this.words, at + CALLS, 1n);
    if (failed) Atomics.add(this.words, at + ERRORS, 1n);
    Atomics.add(this.words, at + NANOSECONDS, BigInt(Math.round(durationMs * 1e6)));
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
