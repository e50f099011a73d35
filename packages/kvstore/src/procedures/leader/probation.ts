import type { Tally } from '../tally.js';

const STRIKES_MAX = 3;
/** One strike is forgiven in this time. */
const PARDON_MS = 60_000;
/** The first ban is this many times as long as the call that brought it, and each further one doubles. */
const BAN_FACTOR = 4;
const BAN_MS_MAX = 300_000;

interface Offences {
  /** What the tally's count of run-outs was at the last look. */
  runOuts: number;
  lookedMs: number;
  strikes: number;
  struckMs: number;
}

/**
 * Keeps a procedure that runs out of fuel from taking the cluster's time. Until a call of it has ended within
 * its fuel, it has one call in flight at a time. If it keeps running out, it is refused for a while.
 */
export class Probation {
  private readonly tally: Tally;
  /** By row, so it is bounded by the number of those. */
  private readonly offences = new Map<number, Offences>();
  private readonly banEndsMs = new Map<number, number>();
  private readonly onTrial = new Set<number>();

  constructor(tally: Tally) {
    this.tally = tally;
  }

  mustWait(row: number): boolean {
    return this.onTrial.size > 0 && this.onTrial.has(row) && !this.tally.isTrusted(row);
  }

  /** If the call is the procedure's trial, returns what ends that. */
  beginTrial(row: number): (() => void) | undefined {
    if (this.tally.isTrusted(row) || this.onTrial.has(row)) return undefined;
    this.onTrial.add(row);
    return () => this.onTrial.delete(row);
  }

  /** Counts what has happened since the last call, and returns whether the procedure is banned. */
  judge(row: number, nowMs: number): boolean {
    const { tally } = this;
    const runOuts = tally.runOuts(row);
    let offences = this.offences.get(row);
    // What it did while this replica was not looking, or under other code, is not held against it.
    if (
      !offences ||
      runOuts < offences.runOuts ||
      nowMs > offences.lookedMs + BAN_MS_MAX + PARDON_MS
    ) {
      offences = { runOuts, lookedMs: nowMs, strikes: 0, struckMs: nowMs };
      this.offences.set(row, offences);
    }
    if (runOuts > offences.runOuts) this.strike(row, offences, runOuts - offences.runOuts, nowMs);
    offences.runOuts = runOuts;
    offences.lookedMs = nowMs;
    if (this.banEndsMs.size > 0) this.liftBans(nowMs);
    return tally.isBanned(row);
  }

  liftBans(nowMs: number): void {
    for (const [row, endMs] of this.banEndsMs) {
      if (nowMs < endMs) continue;
      this.banEndsMs.delete(row);
      this.tally.setBanned(row, false);
    }
  }

  private strike(row: number, offences: Offences, count: number, nowMs: number): void {
    const pardons = Math.floor((nowMs - offences.struckMs) / PARDON_MS);
    offences.strikes = Math.max(0, offences.strikes - pardons) + Math.min(count, STRIKES_MAX);
    offences.struckMs = nowMs;
    if (offences.strikes < STRIKES_MAX) return;
    const banMs = BAN_FACTOR * this.tally.lostMs(row) * 2 ** (offences.strikes - STRIKES_MAX);
    this.banEndsMs.set(row, nowMs + Math.min(banMs, BAN_MS_MAX));
    this.tally.setBanned(row, true);
  }
}
