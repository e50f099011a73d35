import { Queue, Reader } from '@psmr/core';
import { readResult } from '../wire/results.js';
import { prefetch } from './prefetch.js';
import type { ReplicatedState } from './replicated-state.js';
import type { Request } from './request.js';
import { type Steps, type Submitter, unloggedRecipient } from './submitter.js';

/** Runs the commands that skip the log, each at the place where its client sent it. */
export class UnloggedReads {
  private readonly state: ReplicatedState;
  private readonly submitter: Submitter;
  /** Requests that log nothing, and that have no other request of their client ahead of them. */
  private readonly ready = new Queue<Request>();
  private readonly command = new Reader();

  constructor(state: ReplicatedState, submitter: Submitter) {
    this.state = state;
    this.submitter = submitter;
  }

  get anyReady(): boolean {
    return this.ready.length > 0;
  }

  releaseConfirmed(queue: Queue<Request>): void {
    while (queue.peek()?.confirmed) this.ready.push(queue.shift() as Request);
  }

  /** That it was chosen proves that this replica still led after the earlier reads had arrived. */
  releaseAheadOf(chosen: Request): void {
    const { queue } = chosen;
    for (let ahead = queue.shift(); ahead && ahead !== chosen; ahead = queue.shift()) {
      this.ready.push(ahead);
    }
  }

  *submitReady(): Steps {
    for (let request = this.ready.shift(); request; request = this.ready.shift()) {
      prefetch(this.state.machine, request.reads, 'reads');
      yield* this.submitRest(request);
    }
  }

  *submitRest(request: Request): Steps {
    this.submitter.position.timeMs = this.state.timeMs;
    while (!this.submitBefore(request, Number.POSITIVE_INFINITY)) yield;
    request.onSubmitted();
  }

  /** Submits what precedes the request's write of this index. Returns false if it has to wait. */
  submitBefore(request: Request, index: number): boolean {
    const { reads, sink, readOnlyWrites } = request;
    if (readOnlyWrites.length > 0 && !this.submitReadOnlyWrites(request, index)) return false;
    if (reads.done) return true;
    const recipient = unloggedRecipient(sink, false);
    while (!reads.done) {
      const start = reads.at;
      const id = reads.uint();
      const due = reads.uint() <= request.writesBefore + index;
      const item = readResult(reads, this.command);
      if (due && !(item instanceof Reader)) {
        sink.onReadResult(id, item);
        continue;
      }
      if (due && sink.deferRead(id)) continue;
      if (due && this.submitter.submit(this.command, recipient, id)) continue;
      reads.at = start;
      return !due;
    }
    return true;
  }

  private submitReadOnlyWrites(request: Request, index: number): boolean {
    const { readOnlyWrites: writes, firstSequence } = request;
    const recipient = unloggedRecipient(request.sink, true, request.reservation);
    for (let next = writes.at(-1); next && next.index <= index; next = writes.at(-1)) {
      request.reservation?.enter();
      if (!this.submitter.submit(next.command, recipient, firstSequence + next.index)) {
        request.reservation?.leave();
        return false;
      }
      writes.pop();
    }
    return true;
  }
}
