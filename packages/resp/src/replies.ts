// One connection's commands in order: what may be sent when, and replies in the order of requests.
//
// The cluster keeps the order of logged commands across a fail-over, but a read that is sent again
// can overtake or be overtaken. So a connection has either reads or logged commands under way, never
// both: a read behind a logged command is logged too, and a write behind a read waits for it.
// A read that turns out to have run before an earlier read of its connection is run again.
//
// Nobody knows the size of a reply before it comes. When memory is short, a large reply to a read
// that is not logged is thrown away, and the read is run again once there is room for that much.

import { type PsmrError, Reader } from '@psmr/core';
import { RequestError } from '@psmr/sdk';
import { failure } from './commands/command.js';
import type { Sender } from './gathering.js';
import { respLimits } from './limits.js';
import type { Outlet } from './outlet.js';
import { Output, type Protocol } from './output.js';
import { type Render, Results, type Sendable, type Steps } from './steps.js';
import type { Errand, Upstream } from './upstream.js';

const NO_REPLY = new Reader();
/** The turn of a reply that does not come from an unlogged read. */
const ANY_TURN = 0;
/** The turn of a read whose reply was put off. Like one that ran too soon, it must run again. */
const PUT_OFF = -1;
const NO_BYTES = Buffer.alloc(0);
const results = new Results();
/** For replies that are ready before their turn. */
const aside = new Output();

/** The connection, as its replies see it. */
export interface RepliesOwner {
  /** Memory is short. */
  readonly tight: boolean;
  onReply(): void;
  /** Whether there is room for a large reply now. If not, `release` is called when there may be. */
  admitReply(): boolean;
}

class Request implements Errand {
  steps: Sendable;
  readonly logged: boolean;
  /** If it is sent again, it may run after commands that were sent later. */
  readonly read: boolean;
  readonly stepCount: number;
  readonly sequence: boolean;
  readonly sizeBytes: number;
  readonly protocol: Protocol;
  render: Render;
  turn = ANY_TURN;
  early: Buffer | undefined = undefined;
  /** The size of a reply that was put off. */
  expectedBytes = 0;
  /** The connection's next request. */
  next: Request | undefined = undefined;
  private readonly owner: Replies;

  constructor(owner: Replies, steps: Steps, render: Render, protocol: Protocol, logged: boolean) {
    this.owner = owner;
    this.steps = steps;
    this.stepCount = steps.count;
    this.sequence = steps.sequence;
    this.sizeBytes = steps.out.length + steps.keptBytes;
    this.render = render;
    this.protocol = protocol;
    this.logged = logged;
    this.read = !logged || steps.maybeRead;
  }

  succeed(reply: Reader): void {
    if (this.owner.putOff(this, reply.end - reply.at)) return;
    this.owner.settle(this, results.open(reply, this.sequence));
  }

  fail(error: PsmrError): void {
    const harmless = error instanceof RequestError && error.outcome === 'not-applied';
    if (!harmless) this.owner.inDoubt = true;
    this.render = failure(error);
    this.turn = ANY_TURN;
    this.owner.settle(this, results.open(NO_REPLY, false));
  }
}

export class Replies implements Sender {
  lastPeriod = 0;
  /** The size of the replies that wait for their turn. */
  earlyBytes = 0;
  /** The room that is kept for the replies of reads that are being run again. */
  reservedBytes = 0;
  /** The size of the commands that have no reply yet. */
  requestBytes = 0;
  /** A write may yet take effect, and so after whatever the connection would read next. */
  inDoubt = false;
  private readonly upstream: Upstream;
  private readonly outlet: Outlet;
  private readonly owner: RepliesOwner;
  // The requests whose turn has not come, in a list, which touches less memory than a queue.
  private first: Request | undefined = undefined;
  private last: Request | undefined = undefined;
  private count = 0;
  private putOffCount = 0;
  private readsUnderWay = 0;
  private loggedUnderWay = 0;
  /** That of the last read to be answered. */
  private lastTurn = 0;
  /** A write that waits for reads. */
  private held: Request | undefined = undefined;

  constructor(upstream: Upstream, outlet: Outlet, owner: RepliesOwner) {
    this.upstream = upstream;
    this.outlet = outlet;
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
      this.held !== undefined ||
      this.overtaken ||
      this.putOffCount > 0 ||
      this.count >= respLimits.pendingMax ||
      this.requestBytes >= respLimits.pendingBytesMax
    );
  }

  /** The first request has a reply that cannot be given, because it ran too soon. */
  private get overtaken(): boolean {
    return this.first?.early !== undefined;
  }

  /** Only while not `full`. The steps are on loan. */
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
    this.enlist(request);
    if (this.readsUnderWay > 0 || !request.logged) request.steps = steps.copy();
    if (this.readsUnderWay > 0 && request.logged) this.held = request;
    else this.send(request);
  }

  /** Sends what waited for the reads under way, if they are over. */
  release(): void {
    const { held } = this;
    if (this.readsUnderWay > 0) return;
    if (this.overtaken) {
      this.readAgain();
    } else if (held) {
      this.held = undefined;
      this.send(held);
    }
  }

  /** Nobody is left to read the replies. */
  abandon(): void {
    while (this.first) this.retire(this.first);
    this.held = undefined;
    this.reservedBytes = 0;
  }

  /** Says whether the reply is to be thrown away for want of room. That happens once to a request. */
  putOff(request: Request, replyBytes: number): boolean {
    if (!this.owner.tight || request.logged || request.expectedBytes > 0 || this.idle) return false;
    const unreadBytes = this.outlet.unsentBytes + this.earlyBytes;
    if (unreadBytes + replyBytes <= respLimits.smallBytes) return false;
    request.expectedBytes = Math.max(replyBytes, 1);
    request.early = NO_BYTES;
    request.turn = PUT_OFF;
    this.putOffCount++;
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
    this.enlist(request);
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
      if (!request.early || request.turn === ANY_TURN) continue;
      const replyBytes = request.early.length || request.expectedBytes;
      const totalBytes = this.reservedBytes + replyBytes;
      if (this.reservedBytes > 0 && totalBytes > respLimits.rereadBytesMax) return;
      const small = this.outlet.unsentBytes + totalBytes <= respLimits.smallBytes;
      if (!small && owner.tight && !owner.admitReply()) return;
      if (request.turn === PUT_OFF) this.putOffCount--;
      this.reservedBytes = totalBytes;
      this.earlyBytes -= request.early.length;
      request.early = undefined;
      request.turn = ANY_TURN;
      this.send(request);
    }
  }

  private ranInOrder({ turn }: Request): boolean {
    return turn === ANY_TURN || turn > this.lastTurn;
  }

  private answer(request: Request, outcome: Results): void {
    const out = this.first === request && this.ranInOrder(request) ? this.outlet.out : aside;
    out.protocol = request.protocol;
    outcome.render(out, request.render, request.stepCount);
    if (out === aside) {
      request.early = aside.buffer.take();
      this.earlyBytes += request.early.length;
      return;
    }
    this.retire(request);
    for (let next = this.first; next?.early && this.ranInOrder(next); next = this.first) {
      out.buffer.raw(next.early);
      this.earlyBytes -= next.early.length;
      this.retire(next);
    }
  }

  private enlist(request: Request): void {
    if (this.last) this.last.next = request;
    else this.first = request;
    this.last = request;
    this.count++;
    this.requestBytes += request.sizeBytes;
  }

  private retire(first: Request): void {
    this.first = first.next;
    if (!this.first) this.last = undefined;
    first.next = undefined;
    this.count--;
    this.requestBytes -= first.sizeBytes;
    if (first.turn !== ANY_TURN) this.lastTurn = first.turn;
  }
}
