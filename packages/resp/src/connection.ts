import type { Socket } from 'node:net';
import type { Logger, Memory } from '@psmr/core';
import type { Arguments } from './arguments.js';
import { Backlog } from './backlog.js';
import type { Budget, Holder } from './budget.js';
import { failure } from './commands/command.js';
import { HttpRequest, ProtocolError } from './errors.js';
import { respLimits } from './limits.js';
import { Outlet } from './outlet.js';
import { Pace } from './pace.js';
import { INCOMPLETE, Parser } from './parser.js';
import { Replies, type RepliesOwner } from './replies.js';
import type { Session } from './session.js';
import type { Receiver } from './sockets.js';
import { Steps } from './steps.js';
import type { Upstream } from './upstream.js';

/** A connection that is ending is closed once it has read none of its last replies for this long. */
const LINGER_MS = 5000;
const { smallBytes } = respLimits;

// Requests are taken one at a time, so these serve every connection.
const parser = new Parser();
const steps = new Steps();

export interface ConnectionParts {
  readonly upstream: Upstream;
  readonly budget: Budget;
  readonly logger: Logger;
  readonly counts: { commands: number; droppedConnections: number };
  /** Has `advance` called once, when the event being handled is over. */
  schedule(connection: Connection): void;
}

/** Moves one socket's requests to the cluster and their replies back, as fast as both ends allow. */
export class Connection implements Holder, Receiver, RepliesOwner {
  countedBytes = 0;
  private readonly socket: Socket;
  private readonly session: Session;
  private readonly parts: ConnectionParts;
  private readonly replies: Replies;
  private readonly outlet: Outlet;
  /** There is one only while it holds something. */
  private backlog: Backlog | undefined = undefined;
  /** The size that the request at the head of the backlog is known to need. 0 if it only waits. */
  private neededBytes = 0;
  private scheduled = false;
  private paused = false;
  private inputEnded = false;
  /** No more requests are taken. */
  private finishing = false;
  private dropped = false;
  // These are kept only while the budget is tight.
  private reading: Pace | undefined = undefined;
  private moving: Pace | undefined = undefined;
  private receivedBytes = 0;

  constructor(socket: Socket, session: Session, parts: ConnectionParts) {
    this.socket = socket;
    this.session = session;
    this.parts = parts;
    this.outlet = new Outlet(socket);
    this.replies = new Replies(parts.upstream, this.outlet, this);
    socket.on('drain', () => this.wake());
    socket.on('close', () => this.drop());
    socket.on('end', () => {
      this.inputEnded = true;
      this.wake();
    });
  }

  get tight(): boolean {
    return this.parts.budget.tight;
  }

  receive(memory: Memory, length: number): void {
    if (this.finishing) return;
    this.receivedBytes += length;
    const taken = this.backlog ? 0 : this.take(memory, 0, length);
    if (taken < length && !this.finishing) {
      this.backlog ??= new Backlog();
      this.backlog.buffer.rawFrom(memory, taken, length);
    }
    if (taken < length || this.outlet.due || this.finishing || this.tight) this.wake();
    else this.checkBounds();
  }

  /** A reply that nothing else could leave with, and that frees nothing to go on, leaves at once. */
  onReply(): void {
    const { replies, outlet } = this;
    const ending = this.finishing || this.inputEnded || replies.inDoubt;
    if (!replies.idle || this.backlog || ending || !outlet.due || this.tight) {
      this.wake();
      return;
    }
    outlet.flush();
    this.checkBounds();
  }

  admitReply(): boolean {
    return !this.behind && this.parts.budget.admit(this);
  }

  /** Closes if the password that it logged in with is no longer accepted. */
  checkPassword(): void {
    const { passwordHash, host } = this.session;
    if (passwordHash && !host.accepts(passwordHash)) this.finish();
  }

  /** Answers the requests already taken, and then closes. */
  finish(): void {
    this.finishing = true;
    this.wake();
  }

  advance(): void {
    const { replies, socket } = this;
    this.scheduled = false;
    if (socket.destroyed || socket.writableEnded) return;
    // A long pipeline queues anew for each large reply, but not in the turn that it was just given.
    if (this.tight && !this.parts.budget.isServing(this)) this.yieldRoom();
    replies.release();
    if (this.backlog && this.waiting) this.takeBacklog(this.backlog);
    if (this.outlet.due) {
      const wasBehind = this.behind;
      this.outlet.flush();
      // The socket may have taken everything at once, and then no drain would follow.
      if (replies.idle ? this.waiting && !this.blocked : wasBehind && !this.behind) this.wake();
    }
    this.finishing ||= replies.inDoubt || (this.inputEnded && !this.waiting);
    if (this.finishing && replies.idle) this.end();
    else this.pushBack();
    if (this.tight) this.yieldRoom();
    this.checkBounds();
  }

  review(elapsedMs: number): void {
    const { outlet, parts } = this;
    if (!this.tight || this.countedBytes <= smallBytes) this.reading = this.moving = undefined;
    else {
      this.reading ??= new Pace();
      this.moving ??= new Pace();
      this.reading.note(outlet.takenBytes, this.behind ? elapsedMs : 0);
      const clientsMove = this.behind || (!this.paused && this.replies.idle);
      this.moving.note(outlet.takenBytes + this.receivedBytes, clientsMove ? elapsedMs : 0);
      // One that is not being read may be unable to read until it has written the rest.
      const stalled = this.moving.stillMs >= respLimits.stallMs && !this.paused;
      if (stalled && parts.budget.waitingCount > 0) {
        this.dropWithWarning('dropped a Redis client that stalled while others waited for memory');
      }
    }
    if (this.countedBytes > smallBytes || this.paused) this.wake();
  }

  shrink(): void {
    this.backlog?.shrink();
    this.outlet.shrink();
    this.count();
  }

  evict(): void {
    this.dropWithWarning('dropped the Redis client that held most, because all held too much');
  }

  private get backlogBytes(): number {
    return this.backlog?.length ?? 0;
  }

  /** The backlog may hold a whole request. */
  private get waiting(): boolean {
    return this.backlogBytes >= Math.max(this.neededBytes, 1);
  }

  private get unreadBytes(): number {
    return this.outlet.unsentBytes + this.replies.earlyBytes;
  }

  /** The client has yet to read what it has been sent. */
  private get behind(): boolean {
    return this.outlet.unsentBytes > smallBytes;
  }

  private get blocked(): boolean {
    if (this.tight && this.unreadBytes > smallBytes) return true;
    const { authenticated } = this.session;
    const bytesMax = authenticated
      ? respLimits.unreadBytesMax
      : respLimits.unauthenticatedUnreadBytesMax;
    return (
      this.finishing || this.replies.full || this.replies.inDoubt || this.unreadBytes > bytesMax
    );
  }

  private get heldBytes(): number {
    const { backlog, outlet, replies, session } = this;
    if (this.dropped) return 0;
    const inputBytes = backlog?.buffer.bytes.length ?? 0;
    return inputBytes + outlet.heldBytes + replies.heldBytes + session.heldBytes;
  }

  private count(): void {
    const { heldBytes } = this;
    this.parts.budget.usedBytes += heldBytes - this.countedBytes;
    this.countedBytes = heldBytes;
  }

  private checkBounds(): void {
    const { unreadBytesFatal } = respLimits;
    this.count();
    if (
      this.countedBytes > unreadBytesFatal &&
      this.unreadBytes + this.backlogBytes > unreadBytesFatal
    ) {
      this.dropWithWarning('dropped a Redis client that left too many replies unread');
    }
    this.parts.budget.enforce();
  }

  private wake(): void {
    this.checkBounds();
    if (this.scheduled) return;
    this.scheduled = true;
    this.parts.schedule(this);
  }

  /** Takes as many requests as it may, and returns where it stopped. */
  private take(memory: Memory, start: number, end: number): number {
    let at = start;
    this.neededBytes = 0;
    try {
      while (at < end && !this.blocked) {
        const next = parser.parse(memory, at, end, this.session.authenticated);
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
    const { replies, session } = this;
    if (args.count === 0) return true;
    if (session.mustWait(args) && !replies.idle) return false;
    this.parts.counts.commands++;
    steps.reset();
    const render = session.plan(args, steps, requestBytes);
    replies.add(steps, render, session.protocol);
    this.finishing = session.quitting;
    return true;
  }

  private giveUp(error: unknown): void {
    this.finishing = true;
    if (error instanceof ProtocolError) {
      steps.reset();
      this.replies.add(steps, failure(error), this.session.protocol);
    } else if (error instanceof HttpRequest) {
      this.dropWithWarning(error.message);
    } else {
      // A fault in serving one client is no reason to stop the replica around it.
      this.parts.logger.error({ err: error }, 'closed a Redis connection after an internal error');
    }
  }

  private takeBacklog(backlog: Backlog): void {
    backlog.skipTo(this.take(backlog.buffer, backlog.start, backlog.buffer.length));
    if (backlog.length === 0) this.backlog = undefined;
  }

  /**
   * A client that is behind with its replies may not read any until it has written its whole
   * pipeline. Its input is taken in meanwhile, or each end would wait for the other for ever.
   */
  private pushBack(): void {
    const pause = this.tight
      ? !this.admitInput()
      : this.waiting &&
        this.backlogBytes > respLimits.backlogBytesMax &&
        this.unreadBytes <= respLimits.unreadBytesMax;
    if (pause === this.paused) return;
    this.paused = pause;
    if (pause) this.socket.pause();
    else this.socket.resume();
  }

  /** While the budget is tight, more input is taken only if nothing can move without it. */
  private admitInput(): boolean {
    const { requestBytes } = this.replies;
    if (this.backlogBytes + this.session.heldBytes + requestBytes <= smallBytes) return true;
    const notReading = this.behind && (this.reading?.stillMs ?? 0) > 0;
    const hasWork = this.waiting || requestBytes > smallBytes;
    return (notReading || !hasWork) && this.parts.budget.admit(this);
  }

  /** Gives up spare memory, and the budget's pass once what needed it is over. */
  private yieldRoom(): void {
    const { backlog, backlogBytes, replies } = this;
    if (backlog && backlog.buffer.bytes.length > 4 * backlogBytes + smallBytes) backlog.shrink();
    const backlogBytesMax = this.waiting ? 2 * respLimits.backlogBytesMax : smallBytes;
    const commandBytes = replies.requestBytes + this.session.heldBytes;
    const busy = replies.reservedBytes > 0 || commandBytes > smallBytes || this.behind;
    if (!busy && backlogBytes <= backlogBytesMax) this.parts.budget.returnPass(this);
  }

  private dropWithWarning(warning: string): void {
    if (!this.socket.destroyed) {
      this.parts.counts.droppedConnections++;
      this.parts.logger.warn({ client: this.socket.remoteAddress }, warning);
    }
    this.drop();
  }

  /** Input is still read and thrown away, or the close would be a reset that can lose replies. */
  private end(): void {
    const { socket, outlet } = this;
    outlet.flush();
    let { takenBytes } = outlet;
    const timer = setInterval(() => {
      if (outlet.takenBytes === takenBytes) socket.destroy();
      takenBytes = outlet.takenBytes;
    }, LINGER_MS);
    socket.once('close', () => clearInterval(timer));
    this.backlog = undefined;
    this.paused = false;
    socket.end();
    socket.resume();
  }

  /** Commands under way keep the connection in memory, so it lets go of its buffers now. */
  private drop(): void {
    this.finishing = true;
    this.dropped = true;
    this.backlog = undefined;
    this.session.endTransaction();
    this.replies.abandon();
    this.outlet.discard();
    this.socket.destroy();
    this.count();
    this.parts.budget.forget(this);
  }
}
