import { limits, type Runtime } from '@psmr/core';

const PAUSE_MS_MIN = 2;
const PAUSE_MS_MAX = 250;

interface Read {
  /** Its id on this connection, or 0 while it waits to be sent again. */
  number: number;
  readonly settled: boolean;
}

/**
 * The reads that the leader answered `AGAIN`, because it had no room for their replies.
 *
 * They go again in the order issued, and nothing newer is sent until all are settled. Each refusal
 * brings a pause, which doubles until a read gets through. After a pause one read is sent, and each
 * success lets one more be in flight.
 */
export class ReadRetries<R extends Read> {
  private readonly runtime: Runtime;
  private readonly onDue: () => void;
  /** Each read's first id, which gives the order of issue. The pipeline's window bounds the size. */
  private firstIds = new Map<R, number>();
  private inFlightMax = 1;
  private pauseMs = PAUSE_MS_MIN;
  private cancelPause: (() => void) | undefined;

  constructor(runtime: Runtime, onDue: () => void) {
    this.runtime = runtime;
    this.onDue = onDue;
  }

  get active(): boolean {
    return this.firstIds.size > 0;
  }

  add(read: R): void {
    if (!this.firstIds.has(read)) this.firstIds.set(read, read.number);
    read.number = 0;
    this.inFlightMax = 1;
    if (this.cancelPause) return;
    this.cancelPause = this.runtime.after(this.pauseMs * (0.5 + this.runtime.random()), () => {
      this.cancelPause = undefined;
      // Workers finish in any order, so refusals arrive in any order too.
      this.firstIds = new Map([...this.firstIds].sort(([, a], [, b]) => a - b));
      this.onDue();
    });
    this.pauseMs = Math.min(2 * this.pauseMs, PAUSE_MS_MAX);
  }

  /** The reads to send now, oldest first. */
  due(): R[] {
    const due: R[] = [];
    let room = this.cancelPause ? 0 : this.inFlightMax;
    for (const read of this.firstIds.keys()) {
      if (read.settled) continue;
      if (room-- === 0) break;
      if (read.number === 0) due.push(read);
    }
    return due;
  }

  /** Forgets the oldest reads, as far as they are settled. */
  trim(): void {
    if (!this.active) return;
    for (const read of this.firstIds.keys()) {
      if (!read.settled) return;
      this.firstIds.delete(read);
      if (read.number === 0) continue;
      this.inFlightMax = Math.min(this.inFlightMax + 1, limits.commandsPerMessageMax);
      this.pauseMs = PAUSE_MS_MIN;
    }
    this.clear();
  }

  clear(): void {
    this.firstIds.clear();
    this.cancelPause?.();
    this.cancelPause = undefined;
  }
}
