/** A leader with work in hand speaks at least twice as often as this. */
const PATIENCE_MS_MIN = 1000;
const PATIENCE_MS_MAX = 64_000;
/** The patience is granted once more for each so many bytes that may still be on their way. */
const BYTES_PER_PATIENCE = 64 * 1024;

/**
 * How long the leader has been silent while requests wait, and how long that is tolerated.
 *
 * The patience rises to twice each silence that is seen, and wears off while the leader speaks.
 */
export class Silence {
  private silentMs = 0;
  private patienceMs = PATIENCE_MS_MIN;
  private heard = false;

  /** Long enough to look whether another replica leads. */
  get suspicious(): boolean {
    return !this.heard && this.silentMs >= PATIENCE_MS_MIN;
  }

  /** Long enough to take the connection for broken, although the same replica still leads. */
  exceeds(unansweredBytes: number, limitMs: number): boolean {
    const toleratedMs = this.patienceMs * (1 + unansweredBytes / BYTES_PER_PATIENCE);
    return this.suspicious && this.silentMs >= Math.min(toleratedMs, limitMs);
  }

  hear(): void {
    this.heard = true;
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
