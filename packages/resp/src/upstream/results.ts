import { InputError, PsmrError, Reader } from '@psmr/core';
import type { ReplyWriter } from '../protocol/reply-writer.js';

/**
 * Makes one Redis reply from the results of a command's own `count` steps. It may run long after the
 * request's bytes are gone.
 */
export type Render = (out: ReplyWriter, results: Results, count: number) => void;

/** The store's reply to one step, or to a sequence of them. */
export class Results {
  /** A watched key had changed, and no step ran. */
  aborted = false;
  private input = new Reader();
  private sequence = false;
  private taken = 0;
  private readonly result = new Reader();

  open(reply: Reader, sequence: boolean): this {
    this.input = reply;
    this.sequence = sequence;
    this.taken = 0;
    this.aborted = sequence && reply.nil();
    if (sequence && !this.aborted) reply.arrayLength();
    return this;
  }

  /** The next step's reply. If the step failed, throws its error. */
  next(): Reader {
    const outcome = this.take();
    if (outcome instanceof InputError) throw outcome;
    return outcome;
  }

  /** Writes one command's reply, or its error, and moves past all of its steps. */
  render(out: ReplyWriter, render: Render, count: number): void {
    const start = out.buffer.length;
    const takenAfter = this.taken + count;
    try {
      render(out, this, count);
    } catch (error) {
      out.buffer.length = start;
      if (!(error instanceof PsmrError)) throw error;
      out.error(error);
    }
    while (this.taken < takenAfter && this.sequence && !this.aborted) this.take();
  }

  private take(): Reader | InputError {
    const { input } = this;
    this.taken++;
    if (!this.sequence) return input;
    if (input.atBin()) return input.binInto(this.result);
    input.arrayLength();
    return new InputError(input.string(), input.string());
  }
}
