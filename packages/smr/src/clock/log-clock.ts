import { InputError, type Runtime } from '@psmr/core';
import type { Paxos } from '@psmr/paxos';
import type { ReplicatedState } from '../apply/replicated-state.js';
import type { Alerts } from '../base/alerts.js';
import { reachedByMajority, votersOf } from '../membership/majority.js';
import type { Peers } from '../peers/peers.js';
import { describeDuration, type SteadyClock } from './steady-clock.js';

/** Clocks that are this close count as equal. A peer's reading is late by the time that it travelled. */
const TOLERANCE_MS = 1000;
const STEP_MS_MAX = 5;
const LEAD_MS_MAX = 10_000;
/** A little under 1, so that a lead wears off. */
const PACE_MIN = 0.999;
/** Readings can be late for a while, so a difference is reported only when it has lasted this long. */
const ALERT_TICKS = 40;

interface LogClockParts {
  readonly paxos: Paxos;
  readonly state: ReplicatedState;
  readonly peers: Peers;
  readonly ownClock: SteadyClock;
  readonly runtime: Runtime;
  readonly alerts: Alerts;
}

interface Reading {
  readonly id: number;
  readonly wallMs: number;
}

/**
 * Gives a leader the time for its next batch: the time that a majority of the voters' clocks have
 * reached, so that no one clock can expire keys early. If log time is ahead of that already, it moves
 * on at the pace of the monotonic clock, so that keys still last as long as they were asked to.
 */
export class LogClock {
  private readonly parts: LogClockParts;
  /** The highest log time seen so far, less the paced monotonic time at which it was seen. */
  private offsetMs = Number.NEGATIVE_INFINITY;
  /** How far the paced time may be ahead of the majority's clocks. */
  private allowedLeadMs = TOLERANCE_MS;
  private timeResets = 0;
  /**
   * This replica's clock less the monotonic time, if the last tick found that clock to be the time to
   * use. Until the clock is stepped, a batch then needs no new comparison.
   */
  private approvedOffsetMs = Number.NaN;
  private wrongTicks = 0;
  private aheadTicks = 0;

  constructor(parts: LogClockParts) {
    this.parts = parts;
  }

  nowMs(): number {
    const { ownClock, state, runtime } = this.parts;
    const ownMs = ownClock.wallMs();
    const monotonicMs = runtime.monotonicMs();
    if (Math.abs(ownMs - monotonicMs - this.approvedOffsetMs) < STEP_MS_MAX) {
      this.observe(PACE_MIN * monotonicMs);
      return Math.max(Math.floor(ownMs), state.timeMs);
    }
    const readings = this.readings();
    return Math.floor(Math.max(this.agreedMs(readings), this.pacedMs(readings)));
  }

  /** How far log time is ahead of the clocks. Throws if too few of them agree to be sure. */
  leadMs(): number {
    const readings = this.readings();
    const agreedMs = this.agreedMs(readings);
    if (this.parts.ownClock.onProbation || !this.confirmed(readings, agreedMs)) {
      throw new InputError(
        'CLOCKS_DIFFER',
        'no majority of the voters agrees on the time; set their clocks right, and try again',
      );
    }
    const leadMs = Math.floor(this.pacedMs(readings) - agreedMs);
    return leadMs > TOLERANCE_MS ? leadMs : 0;
  }

  /** Only a leader judges the clocks: it hears from every voter, over links that carry little. */
  tick(): void {
    const { paxos, runtime, alerts } = this.parts;
    const readings = this.readings();
    const agreedMs = this.agreedMs(readings);
    const leadMs = this.pacedMs(readings) - agreedMs;
    const leading = paxos.leadership !== undefined;
    const approved = leading && agreedMs === readings[0]!.wallMs && leadMs < STEP_MS_MAX;
    this.approvedOffsetMs = approved ? agreedMs - runtime.monotonicMs() : Number.NaN;

    const wrong = readings.filter(({ wallMs }) => Math.abs(wallMs - agreedMs) > 2 * TOLERANCE_MS);
    this.wrongTicks = leading && wrong.length > 0 ? this.wrongTicks + 1 : 0;
    const lasting = this.wrongTicks > ALERT_TICKS;
    alerts.set('CLOCK_WRONG', lasting ? describeWrong(wrong, agreedMs) : undefined);

    const ahead = leading && leadMs > LEAD_MS_MAX && this.confirmed(readings, agreedMs);
    this.aheadTicks = ahead ? this.aheadTicks + 1 : 0;
    alerts.set('LOG_TIME_AHEAD', this.aheadTicks > ALERT_TICKS ? describeLead(leadMs) : undefined);
  }

  private observe(elapsedMs: number): void {
    const { state } = this.parts;
    if (state.timeResets !== this.timeResets) this.offsetMs = Number.NEGATIVE_INFINITY;
    this.timeResets = state.timeResets;
    this.offsetMs = Math.max(this.offsetMs, state.timeMs - elapsedMs);
  }

  private pacedMs(readings: readonly Reading[]): number {
    const { state, runtime } = this.parts;
    const elapsedMs = PACE_MIN * runtime.monotonicMs();
    this.observe(elapsedMs);
    this.offsetMs -= this.driftMs(elapsedMs + this.offsetMs - this.reachedMs(readings));
    return Math.max(state.timeMs, elapsedMs + this.offsetMs);
  }

  /**
   * The part of a lead that is due to this replica's monotonic clock running fast. Such a lead creeps
   * up, whereas one that comes from the log, or from clocks that were set back, appears in one step.
   */
  private driftMs(leadMs: number): number {
    const stepped = Math.abs(leadMs - this.allowedLeadMs) > TOLERANCE_MS;
    if (stepped) this.allowedLeadMs = Math.max(leadMs, TOLERANCE_MS);
    return Math.max(0, leadMs - this.allowedLeadMs);
  }

  /** This replica's own clock is the exact one, so it is used whenever the majority bears it out. */
  private agreedMs(readings: readonly Reading[]): number {
    const ownMs = readings[0]!.wallMs;
    const reachedMs = this.reachedMs(readings);
    return Math.abs(ownMs - reachedMs) <= TOLERANCE_MS ? ownMs : reachedMs;
  }

  private reachedMs(readings: readonly Reading[]): number {
    const times = readings.map(({ wallMs }) => wallMs);
    return reachedByMajority(times, this.parts.paxos.membership);
  }

  private confirmed(readings: readonly Reading[], agreedMs: number): boolean {
    const agreeing = readings.filter(({ wallMs }) => Math.abs(wallMs - agreedMs) <= TOLERANCE_MS);
    return 2 * agreeing.length > votersOf(this.parts.paxos.membership).length;
  }

  /** This replica's clock comes first. Old readings count only if the recent ones are too few. */
  private readings(): Reading[] {
    const { paxos, peers, ownClock, runtime } = this.parts;
    const voters = votersOf(paxos.membership);
    const recent = voters.filter((id) => peers.recent(id)?.stamp);
    const readings = [{ id: peers.self.id, wallMs: ownClock.wallMs() }];
    const nowMs = runtime.monotonicMs();
    for (const id of 2 * (1 + recent.length) > voters.length ? recent : voters) {
      const { stamp, receivedMs = 0 } = peers.latest(id) ?? {};
      if (stamp) readings.push({ id, wallMs: stamp.wallMs + nowMs - receivedMs });
    }
    return readings;
  }
}

function describeWrong(wrong: readonly Reading[], agreedMs: number): string {
  const clocks = wrong.map(({ id, wallMs }) => {
    const side = wallMs > agreedMs ? 'ahead of' : 'behind';
    return `the clock of replica ${id} is ${describeDuration(wallMs - agreedMs)} ${side} the cluster's`;
  });
  return `${clocks.join(', and ')}; check the time service of each`;
}

function describeLead(leadMs: number): string {
  return (
    `log time is ${describeDuration(leadMs)} ahead of the voters' clocks; ` +
    'if those are right, run psmr-client clock reset'
  );
}
