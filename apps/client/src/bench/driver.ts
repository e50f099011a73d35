import { PsmrError, Queue } from '@psmr/core';
import type { Command } from '@psmr/sdk';
import { BurstClock, Meter } from './meter.js';
import type { Plan } from './plan.js';
import type { Task, Workload } from './workload.js';

/** Failures that every later operation would meet too. */
const FATAL_CODES = [
  'UNAUTHORIZED',
  'FORBIDDEN',
  'BENCH_COMMANDS_OFF',
  'MALFORMED',
  'TOO_LARGE',
  'HISTORY_UNWRITABLE',
];
const PATIENCE_MS_MIN = 10_000;

/** A connection, or something that records what passes over one. */
export interface Target {
  execute(command: Command): Promise<unknown>;
}

/** Carries one operation at a time. Its callbacks are made once, not once an operation. */
interface Lane extends Task {
  readonly target: Target;
  startMs: number;
  readonly onReply: (result: unknown) => void;
  readonly onError: (error: unknown) => void;
}

type Pace = Pick<Plan, 'seconds' | 'ops' | 'warmup' | 'inflight' | 'rate'> & {
  readonly timeoutMs: number;
};

/**
 * Keeps operations in flight. In a closed loop a reply starts the next operation. At a fixed rate,
 * operation `i` is due at `i / rate` and its latency counts from then, however late it is sent. The
 * backlog is only the gap between two numbers, and what is a whole timeout late is given up.
 */
export class Driver {
  readonly meter: Meter;
  /** Resolves when nothing is left in flight, with the error that cut the run short, if one did. */
  readonly finished: Promise<unknown>;
  private readonly workload: Workload;
  private readonly pace: Pace;
  private readonly clock = new BurstClock();
  private readonly idle = new Queue<Lane>();
  /** Lanes that failed wait for the next tick: a refusal can be instant, and would starve I/O. */
  private readonly resting: Lane[] = [];
  private readonly beganMs = performance.now();
  private readonly endMs: number;
  /** 0 in a closed loop. */
  private readonly intervalMs: number;
  private readonly timer: NodeJS.Timeout;
  /** How many operations the run has, and how many of them have been sent or given up. */
  private total: number;
  private issued = 0;
  private lastSuccessMs = this.beganMs;
  private fatal: unknown;
  private resolve!: (fatal: unknown) => void;

  constructor(targets: readonly Target[], workload: Workload, pace: Pace) {
    const { warmup, seconds, rate, ops } = pace;
    this.workload = workload;
    this.pace = pace;
    this.meter = new Meter(this.beganMs + warmup * 1000);
    this.endMs = this.meter.fromMs + seconds * 1000;
    this.intervalMs = rate ? 1000 / rate : 0;
    this.total = rate ? Math.min(ops, Math.max(1, Math.round((warmup + seconds) * rate))) : ops;
    for (let at = 0; at < pace.inflight; at++)
      this.idle.push(this.newLane(targets[at % targets.length]!));
    this.finished = new Promise((resolve) => {
      this.resolve = resolve;
    });
    this.timer = setInterval(() => this.tick(), rate ? 1 : 10);
    this.tick();
  }

  /** Starts no more operations. */
  stop(): void {
    const due = this.intervalMs > 0 ? this.dueBy(performance.now()) : 0;
    this.meter.unsent += Math.max(0, due - this.issued);
    this.total = this.issued;
  }

  private newLane(target: Target): Lane {
    const lane: Lane = {
      target,
      kind: 'read',
      key: 0,
      entriesLeft: 0,
      startMs: this.beganMs,
      onReply: (result) => this.onReply(lane, result),
      onError: (error) => this.onError(lane, error),
    };
    return lane;
  }

  private tick(): void {
    for (const lane of this.resting.splice(0)) this.idle.push(lane);
    const nowMs = this.clock.refresh();
    if (this.intervalMs > 0) {
      const stale = Math.max(0, this.dueBy(nowMs - this.pace.timeoutMs) - this.issued);
      this.issued += stale;
      this.meter.unsent += stale;
    }
    while (this.idle.length > 0 && this.isDue(nowMs)) this.begin(this.idle.shift()!, nowMs);
    if (nowMs >= this.endMs) this.stop();
    this.finishIfDone();
  }

  private dueBy(timeMs: number): number {
    return Math.min(this.total, Math.floor((timeMs - this.beganMs) / this.intervalMs) + 1);
  }

  private isDue(nowMs: number): boolean {
    return this.issued < this.total && this.beganMs + this.issued * this.intervalMs <= nowMs;
  }

  private begin(lane: Lane, nowMs: number): void {
    lane.startMs = this.intervalMs > 0 ? this.beganMs + this.issued * this.intervalMs : nowMs;
    this.issued++;
    lane.target.execute(this.workload.begin(lane)).then(lane.onReply, lane.onError);
  }

  private onReply(lane: Lane, result: unknown): void {
    try {
      const next = this.workload.follow(lane, result);
      if (next) lane.target.execute(next).then(lane.onReply, lane.onError);
      else this.onSuccess(lane);
    } catch (error) {
      this.onError(lane, error);
    }
  }

  private onSuccess(lane: Lane): void {
    const nowMs = this.clock.nowMs();
    this.lastSuccessMs = nowMs;
    this.meter.succeed(lane.startMs, nowMs);
    if (nowMs < this.endMs && this.isDue(nowMs)) {
      this.begin(lane, nowMs);
    } else {
      this.idle.push(lane);
      this.finishIfDone();
    }
  }

  private onError(lane: Lane, error: unknown): void {
    const known = error instanceof PsmrError;
    this.meter.fail(known ? error.code : 'INTERNAL', known ? error.message : String(error));
    this.workload.fail(lane);
    this.resting.push(lane);
    // A timed run sits out an outage, since it ends anyway. A counted one might take for ever.
    const patienceMs = Math.max(PATIENCE_MS_MIN, this.pace.timeoutMs);
    const hopeless =
      this.endMs === Infinity && this.clock.nowMs() - this.lastSuccessMs > patienceMs;
    if (known && !hopeless && !FATAL_CODES.includes(error.code)) return;
    this.fatal ??= error;
    this.stop();
  }

  private finishIfDone(): void {
    if (this.issued < this.total || this.idle.length < this.pace.inflight) return;
    clearInterval(this.timer);
    this.resolve(this.fatal);
  }
}
