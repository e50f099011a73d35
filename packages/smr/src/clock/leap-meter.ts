/** Log time may run this much faster than the leader's monotonic clock, and gain this much besides. */
const PACE_MAX = 1.01;
const GAIN_MS_MAX = 50;

/**
 * Tells a leader by how much log time outruns the time that has really passed. Less the leaps, the time
 * from any batch to any later one is then within the two bounds above, whatever the wall clocks show.
 */
export class LeapMeter {
  private timeMs: number;
  private monotonicMs: number;
  /** The last leader may have used up all that is allowed. */
  private gainMs = GAIN_MS_MAX;

  /** Takes the time of the last batch of all earlier leaders, and a moment after that was proposed. */
  constructor(timeMs: number, monotonicMs: number) {
    this.timeMs = timeMs;
    this.monotonicMs = monotonicMs;
  }

  /** Call it with the time of each batch. A leap is never more than the step from the last batch. */
  leapMs(timeMs: number, monotonicMs: number): number {
    const stepMs = Math.max(0, timeMs - this.timeMs);
    this.gainMs = Math.max(0, this.gainMs + stepMs - PACE_MAX * (monotonicMs - this.monotonicMs));
    this.timeMs += stepMs;
    this.monotonicMs = monotonicMs;
    if (this.gainMs <= GAIN_MS_MAX) return 0;
    const leapMs = Math.floor(Math.min(this.gainMs, stepMs));
    this.gainMs -= leapMs;
    return leapMs;
  }
}
