import { Writer } from '@psmr/core';
import { fitted } from './fitted.js';

/** Input that could not be taken as it came. It is what `buffer` holds from `start` on. */
export class Backlog {
  buffer = new Writer(0);
  start = 0;

  get length(): number {
    return this.buffer.length - this.start;
  }

  /** What lies before `at` has been taken. */
  skipTo(at: number): void {
    const { buffer } = this;
    this.start = at;
    if (2 * at < buffer.length) return;
    buffer.bytes.copyWithin(0, at, buffer.length);
    buffer.length -= at;
    this.start = 0;
  }

  shrink(): void {
    this.buffer = fitted(this.buffer, this.start);
    this.start = 0;
  }
}
