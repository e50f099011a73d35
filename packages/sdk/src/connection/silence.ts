/** A leader that keeps a client waiting sends something at least twice within this time. */
const PATIENCE_MS_MIN = 1000;
const PATIENCE_MS_MAX = 64_000;
/** Each so many unanswered bytes extend the tolerated silence by one more patience. */
const BYTES_PER_PATIENCE = 64 * 1024;
/** A leader that is running speaks within this time on each connection that works. */
const SIGN_OF_LIFE_MS = 400;

/**
 * How long the leader has been silent while requests wait, and how long that is tolerated.
 *
 * The patience is the silence that is tolerated when no large request explains it. After a silence
 * it rises to twice that length, and it falls back for as long as the leader keeps speaking.
 */
export class Silence {
  private silentMs = 0;
  private patienceMs = PATIENCE_MS_MIN;
  private heard = false;
  /** How long the silence had lasted when the leader first answered on another connection. */
  private leaderSeenMs: number | undefined;

  private readonly suspicionMs: number;

  constructor(suspicionMs = PATIENCE_MS_MIN) {
    this.suspicionMs = suspicionMs;
  }

  /** Long enough to look whether another replica leads. */
  get suspicious(): boolean {
    return !this.heard && this.silentMs >= this.suspicionMs;
  }

  /** The same leader has answered on another connection. */
  seeLeader(): void {
    this.leaderSeenMs ??= this.silentMs;
  }

  /**
   * Long enough to take the connection for broken, although the same replica still leads. A leader
   * that comes out of a stall greets new connections first, so it gets time to speak on this one.
   */
  exceeds(unansweredBytes: number, limitMs: number): boolean {
    const toleratedMs = this.patienceMs * (1 + unansweredBytes / BYTES_PER_PATIENCE);
    const unexplainedMs = this.silentMs - (this.leaderSeenMs ?? this.silentMs);
    if (!this.suspicious || unexplainedMs < SIGN_OF_LIFE_MS) return false;
    return this.silentMs >= Math.min(toleratedMs, limitMs);
  }

  hear(): void {
    this.heard = true;
    this.leaderSeenMs = undefined;
  }

  /** Starts afresh, because a silence of the last leader says nothing about the next. */
  forget(): void {
    this.silentMs = 0;
  }

  pass(elapsedMs: number): void {
    if (!this.heard) {
      this.silentMs += elapsedMs;
      return;
    }
    const wantedMs = Math.max(PATIENCE_MS_MIN, this.patienceMs - elapsedMs, 2 * this.silentMs);
    this.patienceMs = Math.min(wantedMs, PATIENCE_MS_MAX);
    this.silentMs = 0;
    this.heard = false;
  }
}
