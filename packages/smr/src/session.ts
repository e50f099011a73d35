import { Reader, Writer } from '@psmr/core';
import { type Result, readResult, writeResult } from './results.js';

const EMPTY_REPLY = new Reader();
const REPLY_LOST = {
  code: 'REPLY_LOST',
  message: 'the write has had its turn, but its result is no longer kept; read its keys to see',
};
const records = new Reader();
const content = new Reader();

/**
 * One client's writes. `next` is replicated state, and is what makes each write run once and in
 * order. The results are kept only to answer retries: an empty one needs no record, and the others
 * may be forgotten, which the retry is then told.
 */
export class Session {
  /** The number of the write that may run next. */
  next = 1;
  lastUsedMs = 0;
  /** Nothing is known of the results of the writes below this. */
  forgottenBelow = 1;
  /** Numbers and results, in order of completion. Those before `start` are no longer needed. */
  private results: Writer | undefined;
  private start = 0;

  get resultBytes(): number {
    return this.results?.length ?? 0;
  }

  remember(sequence: number, result: Result): void {
    if (sequence < this.forgottenBelow) return;
    this.results ??= new Writer(64);
    writeResult(this.results, sequence, result);
  }

  /** The client has given up on the writes below `sequence`: those that have not run never will. */
  settle(sequence: number): void {
    if (sequence > this.next) this.next = sequence;
    if (sequence <= this.forgottenBelow) return;
    this.forgottenBelow = sequence;
    const { results } = this;
    if (!results) return;
    records.focus(results, this.start, results.length);
    while (!records.done && records.uint() < sequence) {
      readResult(records, content);
      this.start = records.at;
    }
    if (2 * this.start < results.length) return;
    if (results.bytes.length > 4096 && results.bytes.length > 8 * (results.length - this.start)) {
      this.restoreResults(this.keptResults());
      return;
    }
    results.bytes.copyWithin(0, this.start, results.length);
    results.length -= this.start;
    this.start = 0;
  }

  forgetResults(): void {
    this.forgottenBelow = this.next;
    this.results = undefined;
    this.start = 0;
  }

  /** Looks up the results of writes that have finished. It is valid until this session changes. */
  recall(): (sequence: number) => Result {
    const found = new Map<number, Result>();
    const input = new Reader(this.keptResults());
    while (!input.done) found.set(input.uint(), readResult(input, new Reader()));
    return (sequence) =>
      sequence < this.forgottenBelow ? REPLY_LOST : (found.get(sequence) ?? EMPTY_REPLY);
  }

  keptResults(): Uint8Array {
    return this.results?.written().subarray(this.start) ?? EMPTY_REPLY.bytes;
  }

  restoreResults(kept: Uint8Array): void {
    this.results = kept.length > 0 ? new Writer(kept.length) : undefined;
    this.results?.raw(kept);
    this.start = 0;
  }
}
