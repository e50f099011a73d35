import type { Socket } from 'node:net';
import type { Logger, Memory } from '@psmr/core';
import type { ConnectionState } from '../commands/connection-state.js';
import { awaitsWatches, planRequest } from '../commands/planner.js';
import { failure } from '../commands/renders.js';
import type { Arguments } from '../protocol/arguments.js';
import { HttpRequest, ProtocolError } from '../protocol/errors.js';
import { respLimits } from '../protocol/limits.js';
import { INCOMPLETE, Parser } from '../protocol/parser.js';
import { Steps } from '../upstream/steps.js';
import type { Upstream } from '../upstream/upstream.js';
import { InputBuffer } from './input-buffer.js';
import type { MemoryBudget, MemoryHolder } from './memory-budget.js';
import { OutputBuffer } from './output-buffer.js';
import { Pipeline, type PipelineOwner } from './pipeline.js';
import type { Receiver } from './sockets.js';
import { StallTimer } from './stall-timer.js';

/** A connection that is ending is closed once it has read none of its last replies for this long. */
const LINGER_MS = 5000;
const { smallBytes } = respLimits;

// Requests are taken one at a time, so these serve every connection.
const parser = new Parser();
const steps = new Steps();

/** What all of a listener's connections share. */
export interface ConnectionContext {
  readonly upstream: Upstream;
  readonly budget: MemoryBudget;
  readonly logger: Logger;
  readonly counts: { commands: number; droppedConnections: number };
  /** Has `advance` called once, when the event being handled is over. */
  schedule(connection: Connection): void;
}

/** Moves one socket's requests to the cluster and their replies back, as fast as both ends allow. */
export class Connection implements MemoryHolder, Receiver, PipelineOwner {
  countedBytes = 0;
  private readonly socket: Socket;
  private readonly state: ConnectionState;
  private readonly context: ConnectionContext;
  private readonly budget: MemoryBudget;
  private readonly pipeline: Pipeline;
  private readonly output: OutputBuffer;
  /** There is a buffer only while some input has to wait. */
  private input: InputBuffer | undefined = undefined;
  /** The least size of the first request in `input`, if that is incomplete; else 0. */
  private neededBytes = 0;
  private scheduled = false;
  private paused = false;
  private inputEnded = false;
  /** No more requests are taken. */
  private finishing = false;
  private dropped = false;
  /** Only while memory is tight: how long the client has not read its replies. */
  private readStall: StallTimer | undefined = undefined;
  /** Likewise, how long it has neither read nor written. */
  private trafficStall: StallTimer | undefined = undefined;
  private receivedBytes = 0;
  private lingerTimer: NodeJS.Timeout | undefined = undefined;

  constructor(socket: Socket, state: ConnectionState, context: ConnectionContext) {
    this.socket = socket;
    this.state = state;
    this.context = context;
    this.budget = context.budget;
    this.output = new OutputBuffer(socket);
    this.pipeline = new Pipeline(context.upstream, this.output, this);
    socket.on('drain', () => this.wake());
    socket.on('close', () => this.drop());
    socket.on('end', () => {
      this.inputEnded = true;
      this.wake();
    });
  }

  get memoryTight(): boolean {
    return this.budget.tight;
  }

  receive(memory: Memory, length: number): void {
    if (this.finishing) return;
    this.receivedBytes += length;
    const taken = this.input ? 0 : this.takeRequests(memory, 0, length);
    if (taken < length && !this.finishing) {
      this.input ??= new InputBuffer();
      this.input.buffer.rawFrom(memory, taken, length);
    }
    const hasWork = taken < length || this.output.worthFlushing || this.finishing;
    if (hasWork || this.memoryTight) this.wake();
    else this.checkBounds();
  }

  /** The last reply under way is written at once, unless `advance` has other work to do as well. */
  onReply(): void {
    const { pipeline, output } = this;
    const ending = this.finishing || this.inputEnded || pipeline.inDoubt;
    if (!pipeline.idle || this.input || ending || !output.worthFlushing || this.memoryTight) {
      this.wake();
      return;
    }
    output.flush();
    this.checkBounds();
  }

  admitReply(): boolean {
    return !this.behind && this.budget.admit(this);
  }

  /** Closes if the password that it logged in with is no longer accepted. */
  checkPassword(): void {
    const { passwordHash, listener } = this.state;
    if (passwordHash && !listener.accepts(passwordHash)) this.finish();
  }

  /** Answers the requests already taken, and then closes. */
  finish(): void {
    this.finishing = true;
    this.wake();
  }

  /** Does whatever can be done now: sends what waited, takes buffered requests, and writes replies. */
  advance(): void {
    const { pipeline, socket } = this;
    this.scheduled = false;
    if (socket.destroyed || socket.writableEnded) return;
    // A long pipeline must queue for memory again for each large reply, unless its turn has just come.
    if (this.memoryTight && !this.budget.isServing(this)) this.releaseMemory();
    pipeline.release();
    if (this.input && this.hasWaitingRequest) this.takeBuffered(this.input);
    if (this.output.worthFlushing) {
      const wasBehind = this.behind;
      this.output.flush();
      // The socket may have taken everything at once, and then no drain would follow.
      const canGoOn = pipeline.idle
        ? this.hasWaitingRequest && !this.blocked
        : wasBehind && !this.behind;
      if (canGoOn) this.wake();
    }
    this.finishing ||= pipeline.inDoubt || (this.inputEnded && !this.hasWaitingRequest);
    if (this.finishing && pipeline.idle) this.end();
    else this.applyBackPressure();
    if (this.finishing && this.waitsForClientToRead) this.lingerTimer ??= this.startLinger();
    if (this.memoryTight) this.releaseMemory();
    this.checkBounds();
  }

  checkStall(elapsedMs: number): void {
    const { output } = this;
    if (!this.memoryTight || this.countedBytes <= smallBytes) {
      this.readStall = this.trafficStall = undefined;
    } else {
      this.readStall ??= new StallTimer();
      this.trafficStall ??= new StallTimer();
      this.readStall.note(output.takenBytes, this.behind ? elapsedMs : 0);
      const awaitsClient = this.behind || (!this.paused && this.pipeline.idle);
      this.trafficStall.note(output.takenBytes + this.receivedBytes, awaitsClient ? elapsedMs : 0);
      // A paused client is not to blame: it may be unable to read until it has written the rest.
      const stalled = this.trafficStall.stalledMs >= respLimits.stallMs && !this.paused;
      if (stalled && this.budget.waitingCount > 0) {
        this.dropWithWarning('dropped a Redis client that stalled while others waited for memory');
      }
    }
    if (this.countedBytes > smallBytes || this.paused) this.wake();
  }

  shrink(): void {
    this.input?.shrink();
    this.output.shrink();
    this.countMemory();
  }

  evict(): void {
    this.dropWithWarning('dropped the Redis client that held most, because all held too much');
  }

  private get inputBytes(): number {
    return this.input?.length ?? 0;
  }

  /** Whether the input buffer may hold a whole request. */
  private get hasWaitingRequest(): boolean {
    return this.inputBytes >= Math.max(this.neededBytes, 1);
  }

  private get unreadBytes(): number {
    return this.output.unsentBytes + this.pipeline.earlyBytes;
  }

  /** The client has yet to read what it has been sent. */
  private get behind(): boolean {
    return this.output.unsentBytes > smallBytes;
  }

  /** While this holds, its postponed reads do not run again. */
  private get waitsForClientToRead(): boolean {
    return this.memoryTight && this.behind;
  }

  /** Whether the next request has to wait. */
  private get blocked(): boolean {
    if (this.memoryTight && this.unreadBytes > smallBytes) return true;
    const { authenticated } = this.state;
    const bytesMax = authenticated
      ? respLimits.unreadBytesMax
      : respLimits.unauthenticatedUnreadBytesMax;
    return (
      this.finishing || this.pipeline.full || this.pipeline.inDoubt || this.unreadBytes > bytesMax
    );
  }

  private get heldBytes(): number {
    const { input, output, pipeline, state } = this;
    if (this.dropped) return 0;
    const inputCapacityBytes = input?.buffer.bytes.length ?? 0;
    return inputCapacityBytes + output.heldBytes + pipeline.heldBytes + state.heldBytes;
  }

  private countMemory(): void {
    const { heldBytes } = this;
    this.budget.usedBytes += heldBytes - this.countedBytes;
    this.countedBytes = heldBytes;
  }

  private checkBounds(): void {
    const { unreadBytesFatal } = respLimits;
    this.countMemory();
    if (
      this.countedBytes > unreadBytesFatal &&
      this.unreadBytes + this.inputBytes > unreadBytesFatal
    ) {
      this.dropWithWarning('dropped a Redis client that left too many replies unread');
    }
    this.budget.enforce();
  }

  /** Has `advance` called soon. */
  private wake(): void {
    this.checkBounds();
    if (this.scheduled) return;
    this.scheduled = true;
    this.context.schedule(this);
  }

  /** Takes as many requests as it may, and returns where it stopped. */
  private takeRequests(memory: Memory, start: number, end: number): number {
    let at = start;
    this.neededBytes = 0;
    try {
      while (at < end && !this.blocked) {
        const next = parser.parse(memory, at, end, this.state.authenticated);
        if (next === INCOMPLETE) this.neededBytes = parser.neededBytes;
        if (next === INCOMPLETE || !this.handle(parser.args, next - at)) break;
        at = next;
      }
    } catch (error) {
      this.giveUp(error);
    }
    return at;
  }

  /** Returns false if the request has to wait. */
  private handle(args: Arguments, requestBytes: number): boolean {
    const { pipeline, state } = this;
    if (args.count === 0) return true;
    if (awaitsWatches(args, state) && !pipeline.idle) return false;
    this.context.counts.commands++;
    steps.reset();
    const render = planRequest(args, steps, state, requestBytes);
    pipeline.add(steps, render, state.protocol);
    this.finishing = state.quitting;
    return true;
  }

  private giveUp(error: unknown): void {
    this.finishing = true;
    if (error instanceof ProtocolError) {
      steps.reset();
      this.pipeline.add(steps, failure(error), this.state.protocol);
    } else if (error instanceof HttpRequest) {
      this.dropWithWarning(error.message);
    } else {
      // A fault in serving one client is no reason to stop the replica around it.
      this.context.logger.error(
        { err: error },
        'closed a Redis connection after an internal error',
      );
    }
  }

  private takeBuffered(input: InputBuffer): void {
    input.skipTo(this.takeRequests(input.buffer, input.start, input.buffer.length));
    if (input.length === 0) this.input = undefined;
  }

  /**
   * A client that is behind with its replies may not read any until it has written its whole
   * pipeline. Its input is taken in meanwhile, or each end would wait for the other for ever.
   */
  private applyBackPressure(): void {
    const pause = this.memoryTight
      ? !this.admitInput()
      : this.hasWaitingRequest &&
        this.inputBytes > respLimits.inputBytesMax &&
        this.unreadBytes <= respLimits.unreadBytesMax;
    if (pause === this.paused) return;
    this.paused = pause;
    if (pause) this.socket.pause();
    else this.socket.resume();
  }

  /** While the budget is tight, more input is taken only if nothing can move without it. */
  private admitInput(): boolean {
    const { requestBytes } = this.pipeline;
    if (this.inputBytes + this.state.heldBytes + requestBytes <= smallBytes) return true;
    const notReading = this.behind && (this.readStall?.stalledMs ?? 0) > 0;
    const hasWork = this.hasWaitingRequest || requestBytes > smallBytes;
    return (notReading || !hasWork) && this.budget.admit(this);
  }

  /** Gives up spare memory, and the budget's pass once what needed it is over. */
  private releaseMemory(): void {
    const { input, inputBytes, pipeline } = this;
    if (input && input.buffer.bytes.length > 4 * inputBytes + smallBytes) input.shrink();
    const inputBytesMax = this.hasWaitingRequest ? 2 * respLimits.inputBytesMax : smallBytes;
    const commandBytes = pipeline.requestBytes + this.state.heldBytes;
    const busy = pipeline.reservedBytes > 0 || commandBytes > smallBytes || this.behind;
    if (!busy && inputBytes <= inputBytesMax) this.budget.returnPass(this);
  }

  private dropWithWarning(warning: string): void {
    if (!this.socket.destroyed) {
      this.context.counts.droppedConnections++;
      this.context.logger.warn({ client: this.socket.remoteAddress }, warning);
    }
    this.drop();
  }

  /** Input is still read and thrown away, or the close would be a reset that can lose replies. */
  private end(): void {
    const { socket, output } = this;
    output.flush();
    clearInterval(this.lingerTimer);
    this.lingerTimer = this.startLinger();
    this.input = undefined;
    this.paused = false;
    socket.end();
    socket.resume();
  }

  /** Closes the socket once the client alone holds that up, and reads nothing for `LINGER_MS`. */
  private startLinger(): NodeJS.Timeout {
    const { socket, output } = this;
    let { takenBytes } = output;
    const timer = setInterval(() => {
      const heldUp = socket.writableEnded || this.waitsForClientToRead;
      if (heldUp && output.takenBytes === takenBytes) socket.destroy();
      takenBytes = output.takenBytes;
    }, LINGER_MS);
    socket.once('close', () => clearInterval(timer));
    return timer;
  }

  /** Commands under way keep the connection in memory, so it lets go of its buffers now. */
  private drop(): void {
    this.finishing = true;
    this.dropped = true;
    this.input = undefined;
    this.state.endTransaction();
    this.pipeline.abandon();
    this.output.discard();
    this.socket.destroy();
    this.countMemory();
    this.budget.forget(this);
  }
}
