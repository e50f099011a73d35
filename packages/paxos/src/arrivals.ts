/** For how many election timeouts the parts of one message count as signs of life, at first. */
const AGE_TIMEOUTS_MAX = 1000;

interface Arrival {
  ageTicks: number;
  /** Since the last part. */
  silentTicks: number;
}

/**
 * The peers from which a large message is arriving. Whatever else they send waits behind it, so
 * its parts are their only sign of life. That may delay a timer or a request, but is never a vote.
 */
export class Arrivals {
  private readonly underWay = new Map<number, Arrival>();
  private readonly electionTicks: number;
  /** A message that never ends must not hold a timer for ever. Slow ones that do end raise this. */
  private ageTicksMax: number;

  constructor(electionTicks: number) {
    this.electionTicks = electionTicks;
    this.ageTicksMax = AGE_TIMEOUTS_MAX * electionTicks;
  }

  onPart(from: number): void {
    const arrival = this.underWay.get(from);
    if (arrival) arrival.silentTicks = 0;
    else this.underWay.set(from, { ageTicks: 0, silentTicks: 0 });
  }

  onMessage(from: number): void {
    const arrival = this.underWay.get(from);
    if (!arrival) return;
    this.ageTicksMax = Math.max(this.ageTicksMax, 2 * arrival.ageTicks);
    this.underWay.delete(from);
  }

  tick(): void {
    for (const [from, arrival] of this.underWay) {
      arrival.ageTicks++;
      if (++arrival.silentTicks > this.electionTicks) this.underWay.delete(from);
    }
  }

  /** A message from that peer has begun to arrive, and has neither ended nor stalled. */
  pending(from: number): boolean {
    const arrival = this.underWay.get(from);
    return arrival !== undefined && arrival.ageTicks <= this.ageTicksMax;
  }

  /** Part of it has arrived since the last tick. */
  advanced(from: number): boolean {
    return this.pending(from) && this.underWay.get(from)?.silentTicks === 0;
  }
}
