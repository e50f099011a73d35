import type { Runtime } from '@psmr/core';
import type { Alerts } from '../base/alerts.js';

const JUMP_MS_MIN = 5000;
const PROBATION_MS = 10_000;

/**
 * This machine's wall clock, except that a jump ahead is believed only when it has lasted. A key that
 * has expired cannot be brought back, and a sole replica has no other clock to compare with.
 */
export class SteadyClock {
  private readonly runtime: Runtime;
  private readonly alerts: Alerts;
  /** The believed time, less the monotonic time. */
  private offsetMs: number;
  private jumpedAtMs: number | undefined;

  constructor(runtime: Runtime, alerts: Alerts) {
    this.runtime = runtime;
    this.alerts = alerts;
    this.offsetMs = runtime.wallMs() - runtime.monotonicMs();
  }

  /** The clock has jumped, and that is not believed yet. */
  get onProbation(): boolean {
    return this.jumpedAtMs !== undefined;
  }

  wallMs(): number {
    const monotonicMs = this.runtime.monotonicMs();
    const wallMs = this.runtime.wallMs();
    const jumpMs = wallMs - monotonicMs - this.offsetMs;
    if (jumpMs > JUMP_MS_MIN) {
      if (this.jumpedAtMs === undefined) this.beginProbation(monotonicMs, jumpMs);
      if (monotonicMs - (this.jumpedAtMs ?? 0) < PROBATION_MS) return monotonicMs + this.offsetMs;
    }
    if (this.jumpedAtMs !== undefined) this.alerts.set('CLOCK_JUMPED', undefined);
    this.jumpedAtMs = undefined;
    this.offsetMs = wallMs - monotonicMs;
    return wallMs;
  }

  private beginProbation(monotonicMs: number, jumpMs: number): void {
    this.jumpedAtMs = monotonicMs;
    this.alerts.set(
      'CLOCK_JUMPED',
      `this replica's clock has jumped ${describeDuration(jumpMs)} ahead, which is ignored ` +
        `unless it lasts ${describeDuration(PROBATION_MS)}; check its time service`,
    );
  }
}

export function describeDuration(durationMs: number): string {
  const seconds = Math.round(Math.abs(durationMs) / 1000);
  if (seconds < 120) return `${seconds} s`;
  if (seconds < 7200) return `${Math.round(seconds / 60)} minutes`;
  if (seconds < 172_800) return `${Math.round(seconds / 3600)} hours`;
  return `${Math.round(seconds / 86_400)} days`;
}
