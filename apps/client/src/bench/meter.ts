import { build } from 'hdr-histogram-js';

const READS_PER_TIME = 32;

/**
 * Replies come in bursts, and asking the system for the time costs as much as making a request. So
 * one answer serves a few of the operations that are handled in one go.
 */
export class BurstClock {
  private timeMs = 0;
  private readsLeft = 0;
  private readonly expire = (): void => {
    this.readsLeft = 0;
  };

  nowMs(): number {
    return this.readsLeft-- > 0 ? this.timeMs : this.refresh();
  }

  refresh(): number {
    this.readsLeft = READS_PER_TIME;
    this.timeMs = performance.now();
    process.nextTick(this.expire);
    return this.timeMs;
  }
}

/** An HDR histogram of microseconds, to three digits. Runs of one value are recorded at once. */
class Latencies {
  private readonly histogram = build({ bitBucketSize: 64, highestTrackableValue: 2 ** 32 });
  private runUs = 0;
  private runLength = 0;

  record(latencyMs: number): void {
    const latencyUs = Math.max(0, Math.round(latencyMs * 1000));
    if (latencyUs !== this.runUs) this.flush();
    this.runUs = latencyUs;
    this.runLength++;
  }

  percentileMs(percentile: number): number {
    this.flush();
    return this.histogram.getValueAtPercentile(percentile) / 1000;
  }

  private flush(): void {
    if (this.runLength > 0) this.histogram.recordValueWithCount(this.runUs, this.runLength);
    this.runLength = 0;
  }
}

/** The figures of a run. An operation belongs to the warm-up if its reply came during it. */
export class Meter {
  ops = 0;
  warmupOps = 0;
  errors = 0;
  /** Operations of a fixed rate that were due and never sent. */
  unsent = 0;
  readonly failures = new Map<string, { count: number; message: string }>();
  readonly latencies = new Latencies();
  readonly fromMs: number;
  private cpuAtStart: NodeJS.CpuUsage | undefined;

  constructor(fromMs: number) {
    this.fromMs = fromMs;
  }

  get cpuUs(): number {
    const { user, system } = process.cpuUsage(this.cpuAtStart);
    return user + system;
  }

  succeed(startMs: number, nowMs: number): void {
    if (nowMs < this.fromMs) {
      this.warmupOps++;
      return;
    }
    if (this.ops++ === 0) this.cpuAtStart = process.cpuUsage();
    this.latencies.record(nowMs - startMs);
  }

  fail(code: string, message: string): void {
    this.errors++;
    const failure = this.failures.get(code);
    if (failure) failure.count++;
    else this.failures.set(code, { count: 1, message });
  }
}
