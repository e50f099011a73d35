import { Writer } from '@psmr/core';
import { shrinkToFit } from './shrink-to-fit.js';

/**
 * Input that could not be handled as it arrived: part of a request, or requests that have to wait.
 * It is what `buffer` holds from `start` on.
 */
export class InputBuffer {
  buffer = new Writer(0);
  start = 0;

  get length(): number {
    return this.buffer.length - this.start;
  }

  /** Lets go of what lies before `at`, which has been handled. */
  skipTo(at: number): void {
    const { buffer } = this;
    this.start = at;
    if (2 * at < buffer.length) return;
    buffer.bytes.copyWithin(0, at, buffer.length);
    buffer.length -= at;
    this.start = 0;
  }

  shrink(): void {
    this.buffer = shrinkToFit(this.buffer, this.start);
    this.start = 0;
  }
}
