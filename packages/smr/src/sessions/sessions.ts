import { Reader, type Writer } from '@psmr/core';
import type { SessionLimits } from '../wire/batch.js';
import { type Outcome, ReplyCache } from './reply-cache.js';

/** One client's writes, which it numbers from 1. */
export interface Session {
  /** The number of the write that may run next. This is what makes each run once, and in order. */
  next: number;
  lastUsedMs: number;
  readonly replies: ReplyCache;
}

const CACHED_BYTES_MAX = 32 * 1024 * 1024;

/** The client sessions. Which of them exist, and how far each has got, follows from the log alone. */
export class Sessions {
  /** In order of last use. */
  private readonly byId = new Map<number, Session>();
  private idleMs = 0;
  private cachedBytes = 0;

  get count(): number {
    return this.byId.size;
  }

  has(id: number): boolean {
    return this.byId.has(id);
  }

  /** Returns false if the id is taken. */
  open(id: number, limits: SessionLimits, timeMs: number): boolean {
    if (this.byId.has(id)) return false;
    this.idleMs = limits.idleMs;
    for (const oldest of this.byId.keys()) {
      if (this.byId.size < limits.countMax) break;
      this.close(oldest);
    }
    this.byId.set(id, { next: 1, lastUsedMs: timeMs, replies: new ReplyCache() });
    return true;
  }

  close(id: number): void {
    const session = this.byId.get(id);
    if (session) this.forgetReplies(session);
    this.byId.delete(id);
  }

  /** The client is done with the writes below `settledBelow`, so those that have not run never will. */
  use(id: number, settledBelow: number, timeMs: number): Session | undefined {
    const session = this.byId.get(id);
    if (!session) return undefined;
    this.byId.delete(id);
    this.byId.set(id, session);
    session.lastUsedMs = timeMs;
    session.next = Math.max(session.next, settledBelow);
    this.cachedBytes -= session.replies.sizeBytes;
    session.replies.forgetBelow(settledBelow);
    this.cachedBytes += session.replies.sizeBytes;
    return session;
  }

  closeIdle(timeMs: number): void {
    for (const [id, session] of this.byId) {
      if (timeMs - session.lastUsedMs < this.idleMs) break;
      this.close(id);
    }
  }

  rewind(byMs: number): void {
    for (const session of this.byId.values()) {
      session.lastUsedMs = Math.max(0, session.lastUsedMs - byMs);
    }
  }

  remember({ replies }: Session, sequence: number, outcome: Outcome): void {
    if (outcome instanceof Reader && outcome.done) return;
    this.cachedBytes -= replies.sizeBytes;
    replies.add(sequence, outcome);
    this.cachedBytes += replies.sizeBytes;
    if (this.cachedBytes > CACHED_BYTES_MAX) this.shedReplies();
  }

  write(out: Writer): void {
    out.uint(this.idleMs);
    out.uint(this.byId.size);
    for (const [id, { next, lastUsedMs, replies }] of this.byId) {
      for (const field of [id, next, lastUsedMs, replies.forgottenBelow]) out.uint(field);
      out.bin(replies.encoded());
    }
  }

  static read(input: Reader): Sessions {
    const sessions = new Sessions();
    sessions.idleMs = input.uint();
    for (let left = input.uint(); left > 0; left--) {
      const replies = new ReplyCache();
      sessions.byId.set(input.uint(), { next: input.uint(), lastUsedMs: input.uint(), replies });
      replies.reset(input.uint(), input.binInto(new Reader()).rest());
      sessions.cachedBytes += replies.sizeBytes;
    }
    return sessions;
  }

  /** The largest go first, so that one client with huge replies does not cost the others theirs. */
  private shedReplies(): void {
    const largestFirst = [...this.byId.values()]
      .filter(({ replies }) => replies.sizeBytes > 0)
      .sort((a, b) => b.replies.sizeBytes - a.replies.sizeBytes);
    for (const session of largestFirst) {
      if (this.cachedBytes <= CACHED_BYTES_MAX / 2) break;
      this.forgetReplies(session);
    }
  }

  private forgetReplies({ replies, next }: Session): void {
    this.cachedBytes -= replies.sizeBytes;
    replies.reset(next);
  }
}
