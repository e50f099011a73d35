// One connection's commands in order: what may be sent when, and replies in the order of requests.
//
// The cluster keeps the order of logged commands across a fail-over, but a read that is sent again
// can overtake or be overtaken. So a connection has either reads or logged commands under way, never
// both: a read behind a logged command is logged too, and a write behind a read waits for it.
// A read that turns out to have run before an earlier read of its connection is run again.
//
// Nobody knows the size of a reply before it comes. When memory is short, a large reply to a read
// that is not logged is thrown away, and the read is postponed: it runs again once there is room.

import { type PsmrError, Reader } from '@psmr/core';
import { RequestError } from '@psmr/sdk';
import { failure } from '../commands/renders.js';
import { respLimits } from '../protocol/limits.js';
import { type Protocol, ReplyWriter } from '../protocol/reply-writer.js';
import { type Render, Results } from '../upstream/results.js';
import type { Sendable, Steps } from '../upstream/steps.js';
import type { Upstream, UpstreamRequest } from '../upstream/upstream.js';
import type { WriteSource } from '../upstream/write-coalescer.js';
import type { OutputBuffer } from './output-buffer.js';

const NO_REPLY = new Reader();
/** The `readNumber` of a request whose reply does not come from an unlogged read. */
const UNNUMBERED = 0;
/** The `readNumber` of a postponed read. Like one that ran too soon, it must run again. */
const POSTPONED = -1;
const NO_BYTES = Buffer.alloc(0);
const results = new Results();
/** Encodes the replies that are ready before those of earlier requests. */
const earlyWriter = new ReplyWriter();

/** The connection, as its pipeline sees it. */
export interface PipelineOwner {
  readonly memoryTight: boolean;
  onReply(): void;
  /** Whether there is room for a large reply now. If not, `release` is called when there may be. */
  admitReply(): boolean;
}

class Request implements UpstreamRequest {
  steps: Sendable;
  readonly logged: boolean;
  /** If it is sent again, it may run after commands that were sent later. */
  readonly read: boolean;
  readonly stepCount: number;
  readonly sequence: boolean;
  readonly sizeBytes: number;
  readonly protocol: Protocol;
  render: Render;
  readNumber = UNNUMBERED;
  /** The encoded reply, while it waits for those of earlier requests. */
  early: Buffer | undefined = undefined;
  /** The size of the reply that was thrown away when the read was postponed. */
  expectedBytes = 0;
  /** The connection's next request. */
  next: Request | undefined = undefined;
  private readonly pipeline: Pipeline;

  constructor(
    pipeline: Pipeline,
    steps: Steps,
    render: Render,
    protocol: Protocol,
    logged: boolean,
  ) {
    this.pipeline = pipeline;
    this.steps = steps;
    this.stepCount = steps.count;
    this.sequence = steps.sequence;
    this.sizeBytes = steps.out.length + steps.keptBytes;
    this.render = render;
    this.protocol = protocol;
    this.logged = logged;
    this.read = !logged || steps.maybeRead;
  }

  get abandoned(): boolean {
    return this.pipeline.idle;
  }

  succeed(reply: Reader): void {
    if (this.pipeline.postpone(this, reply.end - reply.at)) return;
    this.pipeline.settle(this, results.open(reply, this.sequence));
  }

  fail(error: PsmrError): void {
    const harmless = error instanceof RequestError && error.outcome === 'not-applied';
    if (!harmless) this.pipeline.inDoubt = true;
    this.render = failure(error);
    this.readNumber = UNNUMBERED;
    this.pipeline.settle(this, results.open(NO_REPLY, false));
  }
}

export class Pipeline implements WriteSource {
  lastPeriod = 0;
  /** The size of the replies that wait for those of earlier requests. */
  earlyBytes = 0;
  /** The room that is kept for the replies of reads that are being run again. */
  reservedBytes = 0;
  /** The size of the commands that have no reply yet. */
  requestBytes = 0;
  /** A failed write may yet take effect, and so overtake later commands. No more may be taken. */
  inDoubt = false;
  private readonly upstream: Upstream;
  private readonly output: OutputBuffer;
  private readonly owner: PipelineOwner;
  // The requests whose replies are not in the output yet. A list touches less memory than a queue.
  private first: Request | undefined = undefined;
  private last: Request | undefined = undefined;
  private count = 0;
  private postponedCount = 0;
  private readsUnderWay = 0;
  private loggedUnderWay = 0;
  /** The number of the last read whose reply went to the output. */
  private lastReadNumber = 0;
  /** A write that waits for reads. */
  private heldWrite: Request | undefined = undefined;

  constructor(upstream: Upstream, output: OutputBuffer, owner: PipelineOwner) {
    this.upstream = upstream;
    this.output = output;
    this.owner = owner;
  }

  get idle(): boolean {
    return this.count === 0;
  }

  get heldBytes(): number {
    const { earlyBytes, requestBytes, reservedBytes, count } = this;
    return earlyBytes + requestBytes + reservedBytes + count * respLimits.overheadBytes;
  }

  get full(): boolean {
    return (
      this.heldWrite !== undefined ||
      this.overtaken ||
      this.postponedCount > 0 ||
      this.count >= respLimits.pendingMax ||
      this.requestBytes >= respLimits.pendingBytesMax
    );
  }

  /** The first request has a reply that cannot be given, because it ran too soon. */
  private get overtaken(): boolean {
    return this.first?.early !== undefined;
  }

  /** Call it only while not `full`. The caller may reuse `steps` afterwards. */
  add(steps: Steps, render: Render, protocol: Protocol): void {
    if (!steps.needed) {
      this.addLocal(steps, render, protocol);
      return;
    }
    const request = new Request(
      this,
      steps,
      render,
      protocol,
      steps.logged || this.loggedUnderWay > 0,
    );
    this.append(request);
    if (this.readsUnderWay > 0 || !request.logged) request.steps = steps.copy();
    if (this.readsUnderWay > 0 && request.logged) this.heldWrite = request;
    else this.send(request);
  }

  /** Sends what waited for the reads under way, if they are over. */
  release(): void {
    const { heldWrite } = this;
    if (this.readsUnderWay > 0) return;
    if (this.overtaken) {
      this.readAgain();
    } else if (heldWrite) {
      this.heldWrite = undefined;
      this.send(heldWrite);
    }
  }

  /** Nobody is left to read the replies. */
  abandon(): void {
    while (this.first) this.removeFirst(this.first);
    this.heldWrite = undefined;
    this.reservedBytes = 0;
  }

  /** Postpones a read whose reply does not fit, once at most, and says whether it did. */
  postpone(request: Request, replyBytes: number): boolean {
    if (!this.owner.memoryTight || this.idle) return false;
    if (request.logged || request.expectedBytes > 0) return false;
    const unreadBytes = this.output.unsentBytes + this.earlyBytes;
    if (unreadBytes + replyBytes <= respLimits.smallBytes) return false;
    request.expectedBytes = Math.max(replyBytes, 1);
    request.early = NO_BYTES;
    request.readNumber = POSTPONED;
    this.postponedCount++;
    this.conclude(request);
    return true;
  }

  settle(request: Request, outcome: Results): void {
    if (this.idle) return;
    this.answer(request, outcome);
    this.conclude(request);
  }

  private conclude(request: Request): void {
    if (request.logged) this.loggedUnderWay--;
    if (request.read) this.readsUnderWay--;
    if (this.readsUnderWay === 0) this.reservedBytes = 0;
    this.owner.onReply();
  }

  private addLocal(steps: Steps, render: Render, protocol: Protocol): void {
    const request = new Request(this, steps, render, protocol, false);
    this.append(request);
    this.answer(request, results.open(NO_REPLY, false));
  }

  private send(request: Request): void {
    if (request.logged) this.loggedUnderWay++;
    if (request.read) this.readsUnderWay++;
    this.upstream.send(request, this);
  }

  private readAgain(): void {
    const { owner } = this;
    for (let request = this.first; request; request = request.next) {
      if (!request.early || request.readNumber === UNNUMBERED) continue;
      const replyBytes = request.early.length || request.expectedBytes;
      const totalBytes = this.reservedBytes + replyBytes;
      if (this.reservedBytes > 0 && totalBytes > respLimits.rereadBytesMax) return;
      const small = this.output.unsentBytes + totalBytes <= respLimits.smallBytes;
      if (!small && owner.memoryTight && !owner.admitReply()) return;
      if (request.readNumber === POSTPONED) this.postponedCount--;
      this.reservedBytes = totalBytes;
      this.earlyBytes -= request.early.length;
      request.early = undefined;
      request.readNumber = UNNUMBERED;
      this.send(request);
    }
  }

  private ranInOrder({ readNumber }: Request): boolean {
    return readNumber === UNNUMBERED || readNumber > this.lastReadNumber;
  }

  private answer(request: Request, outcome: Results): void {
    const out =
      this.first === request && this.ranInOrder(request) ? this.output.open() : earlyWriter;
    out.protocol = request.protocol;
    outcome.render(out, request.render, request.stepCount);
    if (out === earlyWriter) {
      request.early = earlyWriter.buffer.take();
      this.earlyBytes += request.early.length;
      return;
    }
    this.removeFirst(request);
    for (let next = this.first; next?.early && this.ranInOrder(next); next = this.first) {
      out.buffer.raw(next.early);
      this.earlyBytes -= next.early.length;
      this.removeFirst(next);
    }
  }

  private append(request: Request): void {
    if (this.last) this.last.next = request;
    else this.first = request;
    this.last = request;
    this.count++;
    this.requestBytes += request.sizeBytes;
  }

  private removeFirst(first: Request): void {
    this.first = first.next;
    if (!this.first) this.last = undefined;
    first.next = undefined;
    this.count--;
    this.requestBytes -= first.sizeBytes;
    if (first.readNumber !== UNNUMBERED) this.lastReadNumber = first.readNumber;
  }
}
