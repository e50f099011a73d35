import { Reader, Writer } from '@psmr/core';
import { type Result, readResult, writeResult } from '../wire/results.js';

/** The outcome of a number that went to a command which only read, and so was not logged. */
export const UNLOGGED = Symbol('unlogged');
export type Outcome = Result | typeof UNLOGGED;

const EMPTY_REPLY = new Reader();
const REPLY_LOST = {
  code: 'REPLY_LOST',
  message: 'the write has had its turn, but its result is no longer kept; read its keys to see',
};
const records = new Reader();
const content = new Reader();

/**
 * The outcomes of one session's writes, kept to answer retries. An empty reply needs no record. The
 * others may be forgotten early, and the retry is then told so.
 */
export class ReplyCache {
  /** Nothing is known of the writes below this. */
  forgottenBelow = 1;
  /** Numbers and results, in order of completion. Those before `start` are no longer needed. */
  private results: Writer | undefined;
  private start = 0;

  get sizeBytes(): number {
    return this.results?.length ?? 0;
  }

  /** Snapshots hold these records, and their format spells `UNLOGGED` as two empty strings. */
  add(sequence: number, outcome: Outcome): void {
    if (sequence < this.forgottenBelow) return;
    this.results ??= new Writer(64);
    writeResult(this.results, sequence, outcome === UNLOGGED ? { code: '', message: '' } : outcome);
  }

  forgetBelow(sequence: number): void {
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
      this.reset(sequence, this.encoded());
      return;
    }
    results.bytes.copyWithin(0, this.start, results.length);
    results.length -= this.start;
    this.start = 0;
  }

  /** Returns a look-up of finished writes, which is valid until this cache changes. */
  index(): (sequence: number) => Outcome {
    const found = new Map<number, Result>();
    const input = new Reader(this.encoded());
    while (!input.done) found.set(input.uint(), readResult(input, new Reader()));
    return (sequence) => {
      if (sequence < this.forgottenBelow) return REPLY_LOST;
      const result = found.get(sequence) ?? EMPTY_REPLY;
      return result instanceof Reader || result.code !== '' ? result : UNLOGGED;
    };
  }

  encoded(): Uint8Array {
    return this.results?.written().subarray(this.start) ?? EMPTY_REPLY.bytes;
  }

  /** Replaces all records by a copy of these. */
  reset(forgottenBelow: number, encoded: Uint8Array = EMPTY_REPLY.bytes): void {
    this.forgottenBelow = forgottenBelow;
    this.results = encoded.length > 0 ? new Writer(encoded.length) : undefined;
    this.results?.raw(encoded);
    this.start = 0;
  }
}
