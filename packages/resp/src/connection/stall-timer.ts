/** Less than this is a trickle, which does not count as progress. */
const PROGRESS_BYTES_MIN = 16 * 1024;

/** Measures how long a count of bytes has made no progress. */
export class StallTimer {
  stalledMs = 0;
  private bytesAtProgress = 0;

  note(totalBytes: number, elapsedMs: number): void {
    this.stalledMs += elapsedMs;
    if (Math.abs(totalBytes - this.bytesAtProgress) < PROGRESS_BYTES_MIN) return;
    this.bytesAtProgress = totalBytes;
    this.stalledMs = 0;
  }
}
