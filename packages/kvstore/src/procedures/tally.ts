// What one replica has seen of each procedure, in shared memory. A row is a cache line. Any thread adds to
// its counts, which are 64-bit words. The 32-bit words after them only guide the leader, so they need no lock.

import { storeLimits } from '../wire.js';

const ROW_WORDS = 16;
const CALLS = 0;
const ERRORS = 2;
const NANOSECONDS = 4;
/** The most that a recent call wrote, plus 1. */
const WRITTEN = 6;
/** 1 if the last call to end did so within its fuel. */
const TRUSTED = 7;
const RUN_OUTS = 8;
/** The fuel that the last of those burned. */
const LOST_MS = 9;
const BANNED = 10;
/** The journal's round in which an error was last written there, plus 1. */
const REPORTED = 11;
/** Each call that writes less takes a 256th off the peak. */
const DECAY_BITS = 8;
/** After the rows come the names of the unmetered procedures, which only a thread that has loaded them knows. */
const NAMES_AT = storeLimits.modulesMax * storeLimits.proceduresMax * ROW_WORDS * 4;
const NAME_BYTES = 1 + storeLimits.procedureNameBytesMax;

/** What one replica has run of a procedure since it started, or since its module last changed. */
export interface ProcedureStats {
  readonly name: string;
  readonly calls: number;
  readonly errors: number;
  readonly busyMs: number;
}

export function rowOf(module: { readonly number: number }, index: number): number {
  return module.number * storeLimits.proceduresMax + index;
}

export class Tally {
  private readonly words: Uint32Array;
  /** Each is its length plus 1, and its bytes. A length of 0 ends the list. */
  private readonly names: Buffer;

  static allocate(): SharedArrayBuffer {
    return new SharedArrayBuffer(NAMES_AT + storeLimits.proceduresMax * NAME_BYTES);
  }

  constructor(memory: SharedArrayBuffer) {
    this.words = new Uint32Array(memory, 0, NAMES_AT / 4);
    this.names = Buffer.from(memory, NAMES_AT);
  }

  get unmeteredNames(): string[] {
    const { names } = this;
    const found: string[] = [];
    for (let at = 0; names[at]; at += NAME_BYTES)
      found.push(names.toString('utf8', at + 1, at + names[at]!));
    return found;
  }

  set unmeteredNames(list: readonly string[]) {
    for (const [i, name] of list.entries())
      this.names[i * NAME_BYTES] = 1 + this.names.write(name, i * NAME_BYTES + 1);
    this.names[list.length * NAME_BYTES] = 0;
  }

  add(row: number, failed: boolean, durationMs: number): void {
    const at = row * ROW_WORDS;
    this.count(at + CALLS, 1);
    if (failed) this.count(at + ERRORS, 1);
    this.count(at + NANOSECONDS, Math.round(durationMs * 1e6));
  }

  noteWritten(row: number, bytes: number): void {
    const at = row * ROW_WORDS + WRITTEN;
    const peak = this.words[at]!;
    this.words[at] = Math.max(bytes + 1, peak - (peak >> DECAY_BITS));
  }

  /** Undefined until a call has succeeded. */
  writtenBytes(row: number): number | undefined {
    const peak = this.words[row * ROW_WORDS + WRITTEN]!;
    return peak === 0 ? undefined : peak - 1;
  }

  noteEnded(row: number): void {
    this.words[row * ROW_WORDS + TRUSTED] = 1;
  }

  noteRunOut(row: number, lostMs: number): void {
    const at = row * ROW_WORDS;
    this.words[at + TRUSTED] = 0;
    this.words[at + LOST_MS] = lostMs;
    Atomics.add(this.words, at + RUN_OUTS, 1);
  }

  isTrusted(row: number): boolean {
    return this.words[row * ROW_WORDS + TRUSTED] === 1;
  }

  runOuts(row: number): number {
    return this.words[row * ROW_WORDS + RUN_OUTS]!;
  }

  lostMs(row: number): number {
    return this.words[row * ROW_WORDS + LOST_MS]!;
  }

  isBanned(row: number): boolean {
    return this.words[row * ROW_WORDS + BANNED] === 1;
  }

  setBanned(row: number, banned: boolean): void {
    this.words[row * ROW_WORDS + BANNED] = banned ? 1 : 0;
  }

  /** True once in each round, so that one procedure's errors leave room for other lines. */
  mayReport(row: number, round: number): boolean {
    return Atomics.exchange(this.words, row * ROW_WORDS + REPORTED, round + 1) !== round + 1;
  }

  read(row: number, name: string): ProcedureStats {
    const { words } = this;
    const total = (at: number): number =>
      words[row * ROW_WORDS + at]! + 2 ** 32 * words[row * ROW_WORDS + at + 1]!;
    return { name, calls: total(CALLS), errors: total(ERRORS), busyMs: total(NANOSECONDS) / 1e6 };
  }

  clear(module: { readonly number: number }): void {
    const [start, end] = [rowOf(module, 0), rowOf(module, storeLimits.proceduresMax)];
    this.words.fill(0, start * ROW_WORDS, end * ROW_WORDS);
  }

  /** A bigint would cost as much as a short call. */
  private count(at: number, amount: number): void {
    const carry = Math.floor((Atomics.add(this.words, at, amount) + amount) / 2 ** 32);
    if (carry > 0) Atomics.add(this.words, at + 1, carry);
  }
}
