import type { Socket } from 'node:net';
import type { Logger, Memory } from '@psmr/core';
import type { Arguments } from './arguments.js';
import { Backlog } from './backlog.js';
import type { Budget, Holder } from './budget.js';
import { failure } from './commands/command.js';
import { HttpRequest, ProtocolError } from './errors.js';
import { respLimits } from './limits.js';
import { Outlet } from './outlet.js';
import { INCOMPLETE, Parser } from './parser.js';
import { Replies } from './replies.js';
import type { Session } from './session.js';
import type { Receiver } from './sockets.js';
import { Steps } from './steps.js';
import type { Upstream } from './upstream.js';

/** How long a connection that is ending may take to read its last replies. */
const LINGER_MS = 5000;

// Requests are taken one at a time, so these serve every connection.
const parser = new Parser();
const steps = new Steps();

export interface ConnectionParts {
  readonly upstream: Upstream;
  readonly budget: Budget;
  readonly logger: Logger;
  readonly counts: { commands: number };
  /** Has `advance` called once, when the event being handled is over. */
  schedule(connection: Connection): void;
}

/** Moves one socket's requests to the cluster and their replies back, as fast as both ends allow. */
export class Connection implements Holder, Receiver {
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

  receive(memory: Memory, length: number): void {
    if (this.finishing) return;
    const taken = this.backlog ? 0 : this.take(memory, 0, length);
    if (taken < length && !this.finishing) {
      this.backlog ??= new Backlog();
      this.backlog.buffer.rawFrom(memory, taken, length);
    }
    if (taken < length || this.outlet.due || this.finishing) this.wake();
    else this.checkBounds();
  }

  /** A reply that nothing else could leave with, and that frees nothing to go on, leaves at once. */
  onReply(): void {
    const { replies, outlet } = this;
    const ending = this.finishing || this.inputEnded || replies.inDoubt;
    if (!replies.idle || this.backlog || ending || !outlet.due) {
      this.wake();
      return;
    }
    outlet.flush();
    this.checkBounds();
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
    replies.release();
    if (this.backlog && this.waiting) this.takeBacklog(this.backlog);
    if (this.outlet.due) {
      this.outlet.flush();
      // The socket may have taken everything at once, and then no drain would follow.
      if (this.waiting && !this.blocked && replies.idle) this.wake();
    }
    this.finishing ||= replies.inDoubt || (this.inputEnded && !this.waiting);
    if (this.finishing && replies.idle) this.end();
    else this.pushBack();
    this.checkBounds();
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

  private get blocked(): boolean {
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
    const pause =
      this.waiting &&
      this.backlogBytes > respLimits.backlogBytesMax &&
      this.unreadBytes <= respLimits.unreadBytesMax;
    if (pause === this.paused) return;
    this.paused = pause;
    if (pause) this.socket.pause();
    else this.socket.resume();
  }

  private dropWithWarning(warning: string): void {
    if (!this.socket.destroyed)
      this.parts.logger.warn({ client: this.socket.remoteAddress }, warning);
    this.drop();
  }

  /** Input is still read and thrown away, or the close would be a reset that can lose replies. */
  private end(): void {
    const { socket } = this;
    const timer = setTimeout(() => socket.destroy(), LINGER_MS);
    socket.once('close', () => clearTimeout(timer));
    this.outlet.flush();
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
  }
}
