// One connection's commands in order: what may be sent when, and replies in the order of requests.
//
// The cluster keeps the order of logged commands across a fail-over, but a read that is sent again
// can overtake or be overtaken. So a connection has either reads or logged commands under way, never
// both: a read behind a logged command is logged too, and a write behind a read waits for it.
// A read that turns out to have run before an earlier read of its connection is run again.

import { type PsmrError, Queue, Reader } from '@psmr/core';
import { RequestError } from '@psmr/sdk';
import { failure } from './commands/command.js';
import { fitted } from './fitted.js';
import { respLimits } from './limits.js';
import { Output, type Protocol } from './output.js';
import { type Render, Results, type Sendable, type Steps } from './steps.js';
import type { Errand, Upstream } from './upstream.js';

const NO_REPLY = new Reader();
/** The turn of a reply that does not come from an unlogged read. */
const ANY_TURN = 0;
const results = new Results();
/** For replies that are ready before their turn. */
const aside = new Output();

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

export class Replies {
  /** The replies whose turn has come. */
  readonly out = new Output();
  /** The size of those that wait for their turn. */
  earlyBytes = 0;
  /** A write may yet take effect, and so after whatever the connection would read next. */
  inDoubt = false;
  private readonly upstream: Upstream;
  private readonly onProgress: () => void;
  private readonly requests = new Queue<Request>();
  private requestBytes = 0;
  private readsUnderWay = 0;
  private loggedUnderWay = 0;
  /** That of the last read to be answered. */
  private lastTurn = 0;
  /** A write that waits for reads. */
  private held: Request | undefined = undefined;

  constructor(upstream: Upstream, onProgress: () => void) {
    this.upstream = upstream;
    this.onProgress = onProgress;
  }

  get idle(): boolean {
    return this.requests.length === 0;
  }

  get heldBytes(): number {
    const overheadBytes = this.requests.length * respLimits.overheadBytes;
    return this.out.buffer.bytes.length + this.earlyBytes + this.requestBytes + overheadBytes;
  }

  get full(): boolean {
    return (
      this.held !== undefined ||
      this.overtaken ||
      this.requests.length >= respLimits.pendingMax ||
      this.requestBytes >= respLimits.pendingBytesMax
    );
  }

  /** The first request has a reply that cannot be given, because it ran too soon. */
  private get overtaken(): boolean {
    return this.requests.peek()?.early !== undefined;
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
    this.requests.push(request);
    this.requestBytes += request.sizeBytes;
    if (this.readsUnderWay > 0) request.steps = steps.copy();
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

  shrink(): void {
    this.out.buffer = fitted(this.out.buffer);
  }

  /** Nobody is left to read the replies. */
  abandon(): void {
    this.requests.drain();
    this.held = undefined;
    this.out.buffer.length = 0;
    this.shrink();
  }

  settle(request: Request, outcome: Results): void {
    if (this.idle) return;
    this.answer(request, outcome);
    if (request.logged) this.loggedUnderWay--;
    if (request.read) this.readsUnderWay--;
    this.onProgress();
  }

  private addLocal(steps: Steps, render: Render, protocol: Protocol): void {
    const request = new Request(this, steps, render, protocol, false);
    this.requests.push(request);
    this.requestBytes += request.sizeBytes;
    this.answer(request, results.open(NO_REPLY, false));
  }

  private send(request: Request): void {
    if (request.logged) this.loggedUnderWay++;
    if (request.read) this.readsUnderWay++;
    this.upstream.send(request);
  }

  private readAgain(): void {
    for (let i = 0; i < this.requests.length; i++) {
      const request = this.requests.peek(i)!;
      if (!request.early || request.turn === ANY_TURN) continue;
      this.earlyBytes -= request.early.length;
      request.early = undefined;
      this.send(request);
    }
  }

  private ranInOrder({ turn }: Request): boolean {
    return turn === ANY_TURN || turn > this.lastTurn;
  }

  private answer(request: Request, outcome: Results): void {
    const { requests } = this;
    const out = requests.peek() === request && this.ranInOrder(request) ? this.out : aside;
    out.protocol = request.protocol;
    outcome.render(out, request.render, request.stepCount);
    if (out === aside) {
      request.early = aside.buffer.take();
      this.earlyBytes += request.early.length;
      return;
    }
    this.retire(request);
    for (let next = requests.peek(); next?.early && this.ranInOrder(next); next = requests.peek()) {
      out.buffer.raw(next.early);
      this.earlyBytes -= next.early.length;
      this.retire(next);
    }
  }

  private retire(first: Request): void {
    this.requests.shift();
    this.requestBytes -= first.sizeBytes;
    if (first.turn !== ANY_TURN) this.lastTurn = first.turn;
  }
}
