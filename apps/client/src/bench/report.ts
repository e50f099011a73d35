import { table } from '../output.js';
import type { Meter } from './meter.js';
import type { Plan } from './plan.js';

const REFRESH_MS = 500;
const CLEAR_LINE = '\r\x1b[K';

export interface Summary {
  readonly ops: number;
  readonly errors: number;
  readonly seconds: number;
  readonly opsPerSecond: number;
  readonly p50Ms: number;
  readonly p99Ms: number;
  readonly p999Ms: number;
  readonly maxMs: number;
  readonly warmupOps: number;
  readonly unsent: number;
  readonly errorsByCode: Readonly<Record<string, number>>;
  readonly clientCpuUsPerOp: number;
  readonly seed: number;
}

export function summarize(meter: Meter, seed: number): Summary {
  const { ops, errors, warmupOps, unsent, latencies, failures, cpuUs } = meter;
  const seconds = Math.max(0, performance.now() - meter.fromMs) / 1000;
  return {
    ops,
    errors,
    seconds: rounded(seconds, 6),
    opsPerSecond: ops && rounded(ops / seconds, 1),
    p50Ms: latencies.percentileMs(50),
    p99Ms: latencies.percentileMs(99),
    p999Ms: latencies.percentileMs(99.9),
    maxMs: latencies.percentileMs(100),
    warmupOps,
    unsent,
    errorsByCode: Object.fromEntries([...failures].map(([code, { count }]) => [code, count])),
    clientCpuUsPerOp: ops && rounded(cpuUs / ops, 2),
    seed,
  };
}

export function formatSummary(summary: Summary): string {
  const { ops, errors, seconds, unsent, p50Ms, p99Ms, p999Ms, maxMs } = summary;
  const latencies = Object.entries({ p50: p50Ms, p99: p99Ms, 'p99.9': p999Ms, max: maxMs });
  const codes = Object.entries(summary.errorsByCode).map(
    ([code, count]) => `${code} ${formatCount(count)}`,
  );
  return table([
    ['throughput', `${formatCount(summary.opsPerSecond)} ops/s`],
    ['latency', latencies.map(([name, ms]) => `${name} ${ms.toFixed(2)} ms`).join(', ')],
    ['operations', `${formatCount(ops)} in ${seconds.toFixed(2)} s`],
    ['errors', errors > 0 ? `${formatCount(errors)} (${codes.join(', ')})` : '0'],
    ...(unsent > 0
      ? [['unsent', `${formatCount(unsent)} were due, but --inflight was used up`]]
      : []),
    ['client CPU', `${summary.clientCpuUsPerOp} µs an operation`],
  ]);
}

export function formatPlan(plan: Plan): string {
  const { ops, seconds, warmup, rate, inflight, connections, keys, seed } = plan;
  return [
    ops < Infinity ? `running ${formatCount(ops)} operations` : `running for ${seconds} s`,
    warmup > 0 && `after ${rounded(warmup, 3)} s of warm-up`,
    rate && `at ${formatCount(rate)} a second`,
    `(keys ${keys}, in flight ${inflight}, connections ${connections}, seed ${seed})`,
  ]
    .filter(Boolean)
    .join(' ');
}

/** Makes the lines of a run's progress. Each gives the rate since the one before. */
export function progressOf(meter: Meter): () => string {
  let lastMs = performance.now();
  let lastOps = 0;
  return () => {
    const nowMs = performance.now();
    const ops = meter.ops + meter.warmupOps;
    const rate = `${formatCount(((ops - lastOps) * 1000) / (nowMs - lastMs))} ops/s`;
    [lastMs, lastOps] = [nowMs, ops];
    if (nowMs < meter.fromMs) return `warming up  ${rate}`;
    const elapsed = `${((nowMs - meter.fromMs) / 1000).toFixed(1)} s`;
    const p99 = `p99 ${meter.latencies.percentileMs(99).toFixed(2)} ms`;
    return `${elapsed}  ${rate}  ${p99}  ${formatCount(meter.errors)} errors`;
  };
}

/** A line that rewrites itself, on a terminal only. */
export class Progress {
  private timer: NodeJS.Timeout | undefined;

  show(line: () => string): void {
    if (!process.stderr.isTTY) return;
    const truncated = (): string => line().slice(0, (process.stderr.columns || 80) - 1);
    this.timer = setInterval(() => process.stderr.write(CLEAR_LINE + truncated()), REFRESH_MS);
  }

  hide(): void {
    if (this.timer) process.stderr.write(CLEAR_LINE);
    clearInterval(this.timer);
    this.timer = undefined;
  }
}

export function formatCount(count: number): string {
  return Math.round(count).toLocaleString('en-US');
}

function rounded(value: number, digits: number): number {
  return Number(value.toFixed(digits));
}
