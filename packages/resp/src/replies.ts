// One connection's commands in order: what may be sent when, and replies in the order of requests.
//
// The cluster keeps the order of logged commands across a fail-over, but a read that is sent again
// can overtake or be overtaken. So a connection has either reads or logged commands under way, never
// both: a read behind a logged command is logged too, and a write behind a read waits for it.

import { type PsmrError, Queue, Reader } from '@psmr/core';
import { RequestError } from '@psmr/sdk';
import { failure } from './commands/command.js';
import { respLimits } from './limits.js';
import { Output, type Protocol } from './output.js';
import { type Render, Results, Steps } from './steps.js';
import type { Errand, Upstream } from './upstream.js';

const NO_REPLY = new Reader();
const results = new Results();
/** For replies that are ready before their turn. */
const aside = new Output();

class Request implements Errand {
  steps: Steps;
  readonly logged: boolean;
  /** If it is sent again, it may run after commands that were sent later. */
  readonly read: boolean;
  readonly stepCount: number;
  readonly sequence: boolean;
  readonly sizeBytes: number;
  readonly protocol: Protocol;
  render: Render;
  early: Buffer | undefined = undefined;
  private readonly owner: Replies;

  constructor(owner: Replies, steps: Steps, render: Render, protocol: Protocol, logged: boolean) {
    this.owner = owner;
    this.steps = steps;
    this.stepCount = steps.count;
    this.sequence = steps.sequence;
    this.sizeBytes = steps.out.length;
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
  /** A write that waits for reads. */
  private held: Request | undefined = undefined;

  constructor(upstream: Upstream, onProgress: () => void) {
    this.upstream = upstream;
    this.onProgress = onProgress;
  }

  get idle(): boolean {
    return this.requests.length === 0;
  }

  get full(): boolean {
    return (
      this.held !== undefined ||
      this.requests.length >= respLimits.pendingMax ||
      this.requestBytes >= respLimits.pendingBytesMax
    );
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
    if (request.logged && this.readsUnderWay > 0) {
      request.steps = new Steps();
      request.steps.append(steps);
      request.steps.guards = steps.guards;
      this.held = request;
    } else {
      this.send(request);
    }
  }

  /** Sends the write that waited, if its time has come. */
  release(): void {
    const { held } = this;
    if (!held || this.readsUnderWay > 0) return;
    this.held = undefined;
    this.send(held);
  }

  /** Nobody is left to read the replies. */
  abandon(): void {
    this.requests.drain();
    this.held = undefined;
    this.out.buffer.reset();
  }

  settle(request: Request, outcome: Results): void {
    if (this.idle) return;
    this.answer(request, outcome);
    if (request.logged) this.loggedUnderWay--;
    if (request.read) this.readsUnderWay--;
    this.requestBytes -= request.sizeBytes;
    this.onProgress();
  }

  private addLocal(steps: Steps, render: Render, protocol: Protocol): void {
    const request = new Request(this, steps, render, protocol, false);
    this.requests.push(request);
    this.answer(request, results.open(NO_REPLY, false));
  }

  private send(request: Request): void {
    if (request.logged) this.loggedUnderWay++;
    if (request.read) this.readsUnderWay++;
    this.upstream.send(request);
  }

  private answer(request: Request, outcome: Results): void {
    const { requests } = this;
    const out = requests.peek() === request ? this.out : aside;
    out.protocol = request.protocol;
    outcome.render(out, request.render, request.stepCount);
    if (out === aside) {
      request.early = aside.buffer.take();
      this.earlyBytes += request.early.length;
      return;
    }
    requests.shift();
    for (let early = requests.peek()?.early; early; early = requests.peek()?.early) {
      out.buffer.raw(early);
      this.earlyBytes -= early.length;
      requests.shift();
    }
  }
}
