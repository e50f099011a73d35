import { Reader, type Writer } from '@psmr/core';
import type { Result } from './results.js';
import { Session } from './session.js';

export interface SessionLimits {
  /** Opening one more closes the one that has been idle longest. */
  readonly countMax: number;
  /** A session that has written nothing for this much log time is closed. */
  readonly idleMs: number;
}

const RESULT_BYTES_MAX = 32 * 1024 * 1024;

/** The client sessions. Which of them exist, and how far each has got, follows from the log alone. */
export class Sessions {
  /** In order of last use. */
  private readonly byId = new Map<number, Session>();
  private idleMs = 0;
  private resultBytes = 0;

  get count(): number {
    return this.byId.size;
  }

  /** Returns false if the id is taken. */
  open(id: number, limits: SessionLimits, timeMs: number): boolean {
    if (this.byId.has(id)) return false;
    this.idleMs = limits.idleMs;
    for (const oldest of this.byId.keys()) {
      if (this.byId.size < limits.countMax) break;
      this.close(oldest);
    }
    const session = new Session();
    session.lastUsedMs = timeMs;
    this.byId.set(id, session);
    return true;
  }

  close(id: number): void {
    const session = this.byId.get(id);
    if (session) this.forgetResults(session);
    this.byId.delete(id);
  }

  use(id: number, settledBelow: number, timeMs: number): Session | undefined {
    const session = this.byId.get(id);
    if (!session) return undefined;
    this.byId.delete(id);
    this.byId.set(id, session);
    session.lastUsedMs = timeMs;
    this.resultBytes -= session.resultBytes;
    session.settle(settledBelow);
    this.resultBytes += session.resultBytes;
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

  remember(session: Session, sequence: number, result: Result): void {
    if (result instanceof Reader && result.done) return;
    this.resultBytes -= session.resultBytes;
    session.remember(sequence, result);
    this.resultBytes += session.resultBytes;
    if (this.resultBytes > RESULT_BYTES_MAX) this.shedResults();
  }

  write(out: Writer): void {
    out.uint(this.idleMs);
    out.uint(this.byId.size);
    for (const [id, session] of this.byId) {
      out.uint(id);
      out.uint(session.next);
      out.uint(session.lastUsedMs);
      out.uint(session.forgottenBelow);
      out.bin(session.keptResults());
    }
  }

  static read(input: Reader): Sessions {
    const sessions = new Sessions();
    sessions.idleMs = input.uint();
    for (let left = input.uint(); left > 0; left--) {
      const session = new Session();
      sessions.byId.set(input.uint(), session);
      session.next = input.uint();
      session.lastUsedMs = input.uint();
      session.forgottenBelow = input.uint();
      session.restoreResults(input.binInto(new Reader()).rest());
      sessions.resultBytes += session.resultBytes;
    }
    return sessions;
  }

  /** The largest go first, so that one client with huge replies does not cost the others theirs. */
  private shedResults(): void {
    const largestFirst = [...this.byId.values()]
      .filter((session) => session.resultBytes > 0)
      .sort((a, b) => b.resultBytes - a.resultBytes);
    for (const session of largestFirst) {
      if (this.resultBytes <= RESULT_BYTES_MAX / 2) break;
      this.forgetResults(session);
    }
  }

  private forgetResults(session: Session): void {
    this.resultBytes -= session.resultBytes;
    session.forgetResults();
  }
}
