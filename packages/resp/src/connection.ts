import type { Socket } from 'node:net';
import { type Logger, type Memory, Writer } from '@psmr/core';
import { writeNow } from '@psmr/transport-tcp';
import type { Arguments } from './arguments.js';
import { failure } from './commands/command.js';
import { HttpRequest, ProtocolError } from './errors.js';
import { respLimits } from './limits.js';
import { INCOMPLETE, Parser } from './parser.js';
import { Replies } from './replies.js';
import type { Session } from './session.js';
import { Steps } from './steps.js';
import type { Upstream } from './upstream.js';

/** How long a connection that is ending may take to read its last replies. */
const LINGER_MS = 5000;

// Requests are taken one at a time, so these serve every connection.
const parser = new Parser();
const steps = new Steps();

export interface ConnectionParts {
  readonly upstream: Upstream;
  readonly logger: Logger;
  readonly counts: { commands: number };
  /** Has `advance` called once, when the event being handled is over. */
  schedule(connection: Connection): void;
}

/** Moves one socket's requests to the cluster and their replies back, as fast as both ends allow. */
export class Connection {
  private readonly socket: Socket;
  private readonly session: Session;
  private readonly parts: ConnectionParts;
  private readonly replies: Replies;
  /** Input that could not be taken as it came, from `backlogAt` on. */
  private readonly backlog = new Writer(0);
  private backlogAt = 0;
  /** The size that the request at the head of the backlog is known to need. 0 if it only waits. */
  private neededBytes = 0;
  private scheduled = false;
  private paused = false;
  private inputEnded = false;
  /** No more requests are taken. */
  private finishing = false;

  constructor(socket: Socket, session: Session, parts: ConnectionParts) {
    this.socket = socket;
    this.session = session;
    this.parts = parts;
    this.replies = new Replies(parts.upstream, () => this.wake());
    socket.on('drain', () => this.wake());
    socket.on('close', () => this.drop());
    socket.on('end', () => {
      this.inputEnded = true;
      this.wake();
    });
  }

  /** The bytes are on loan. */
  receive(memory: Memory, length: number): void {
    if (this.finishing) return;
    const taken = this.backlog.length === 0 ? this.take(memory, 0, length) : 0;
    if (taken < length) this.backlog.rawFrom(memory, taken, length);
    else if (this.replies.out.buffer.length === 0 && !this.finishing) return;
    this.wake();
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
    if (this.backlog.length > 0) this.takeBacklog();
    if (replies.out.buffer.length > 0) {
      const { buffer } = replies.out;
      const taken = writeNow(socket, buffer.bytes, buffer.length);
      if (taken < buffer.length) socket.write(buffer.take().subarray(taken));
      else buffer.reset();
      // The socket may have taken everything at once, and then no drain would follow.
      if (this.waiting && !this.blocked && replies.idle) this.wake();
    }
    this.finishing ||= replies.inDoubt || (this.inputEnded && !this.waiting);
    if (this.finishing && replies.idle) this.end();
    else this.pushBack();
  }

  /** The backlog may hold a whole request. */
  private get waiting(): boolean {
    return this.backlog.length - this.backlogAt >= Math.max(this.neededBytes, 1);
  }

  private get unreadBytes(): number {
    return this.socket.writableLength + this.replies.out.buffer.length + this.replies.earlyBytes;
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

  private wake(): void {
    if (this.unreadBytes > respLimits.unreadBytesFatal) this.dropSlowReader();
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
      this.parts.logger.warn({ client: this.socket.remoteAddress }, error.message);
      this.drop();
    } else {
      // A fault in serving one client is no reason to stop the replica around it.
      this.parts.logger.error({ err: error }, 'closed a Redis connection after an internal error');
    }
  }

  private takeBacklog(): void {
    const { backlog } = this;
    if (!this.waiting) return;
    this.backlogAt = this.take(backlog, this.backlogAt, backlog.length);
    if (2 * this.backlogAt < backlog.length) return;
    backlog.bytes.copyWithin(0, this.backlogAt, backlog.length);
    backlog.length -= this.backlogAt;
    this.backlogAt = 0;
    if (backlog.length === 0) backlog.reset();
  }

  private pushBack(): void {
    const pause = this.waiting && this.backlog.length - this.backlogAt > respLimits.backlogBytesMax;
    if (pause === this.paused) return;
    this.paused = pause;
    if (pause) this.socket.pause();
    else this.socket.resume();
  }

  private dropSlowReader(): void {
    if (this.socket.destroyed) return;
    this.parts.logger.warn(
      { client: this.socket.remoteAddress },
      'dropped a Redis client that left too many replies unread',
    );
    this.drop();
  }

  /** Input is still read and thrown away, or the close would be a reset that can lose replies. */
  private end(): void {
    const { socket } = this;
    const timer = setTimeout(() => socket.destroy(), LINGER_MS);
    socket.once('close', () => clearTimeout(timer));
    socket.end();
    socket.resume();
  }

  private drop(): void {
    this.finishing = true;
    this.replies.abandon();
    this.socket.destroy();
  }
}
