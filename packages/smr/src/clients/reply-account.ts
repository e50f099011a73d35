import { limits } from '@psmr/core';

/** A credit that the client does not use lapses: soon if it has nothing under way, and in the end anyhow. */
const IDLE_CREDIT_TICKS = 4;
const CREDIT_TICKS_MAX = 100;

/** The memory that holds replies for all clients together. The bounds are in terms of the largest reply. */
export class ReplyTotals {
  /** Above this, large results of reads need credit. */
  readonly largeBytesMax = 6 * limits.replyBytesMax;
  /** Above this, small ones do too, and nothing is admitted. */
  readonly smallBytesMax = 9 * limits.replyBytesMax;
  /** Above this, commands are not run. */
  readonly bytesMax = 10 * limits.replyBytesMax;
  /** For one client, what `largeBytesMax`, `smallBytesMax` and `bytesMax` are for all. */
  readonly clientLargeBytesMax = limits.replyBytesMax;
  readonly clientSmallBytesMax = limits.replyBytesMax / 8;
  readonly clientBytesMax = 4.5 * limits.replyBytesMax;
  readonly smallResultBytesMax = limits.replyBytesMax / 512;
  unsentBytes = 0;
  creditBytes = 0;
  /** A client has asked for room in vain since this was last cleared. */
  roomAwaited = false;

  /** What is left for large results. */
  get freeBytes(): number {
    return this.largeBytesMax - this.unsentBytes - this.creditBytes;
  }
}

/**
 * One client's part of the `ReplyTotals`. When a result finds no room, the client's next message waits
 * for a credit of that size, so a read that was answered `AGAIN` succeeds at its next try.
 */
export class ReplyAccount {
  /** At least what is in memory for the client, as of the last `recount`. */
  unsentBytes = 0;
  /** All that the client has taken so far. */
  takenBytes = 0;
  creditBytes = 0;
  private readonly totals: ReplyTotals;
  /** The size of the result that found no room, until one like it has been sent. */
  private wantedBytes = 0;
  private creditTicks = 0;

  constructor(totals: ReplyTotals) {
    this.totals = totals;
  }

  get needsCredit(): boolean {
    return this.wantedBytes > 0 && this.creditBytes === 0;
  }

  /** Whether a result of this size has room. If not, the client needs credit from now on. */
  claim(sizeBytes: number): boolean {
    const { totals, unsentBytes } = this;
    const smallFits =
      sizeBytes <= totals.smallResultBytesMax &&
      unsentBytes <= totals.clientSmallBytesMax &&
      totals.unsentBytes <= totals.smallBytesMax;
    if (smallFits && this.wantedBytes === 0) return true;

    // A client's share shrinks with the room that is left, so a few slow ones cannot take it all.
    const fits = smallFits || unsentBytes < Math.min(totals.clientLargeBytesMax, totals.freeBytes);
    if (!fits && sizeBytes > this.creditBytes) {
      this.wantedBytes = Math.max(this.wantedBytes, sizeBytes, 1);
      this.setCredit(0);
      return false;
    }
    if (2 * sizeBytes >= this.wantedBytes) this.wantedBytes = 0;
    if (!smallFits) this.setCredit(Math.max(0, this.creditBytes - sizeBytes));
    return true;
  }

  /** Whether more of the client's commands may be admitted. It is given credit first, if it needs any. */
  obtainRoom(): boolean {
    const { totals, needsCredit } = this;
    const large = needsCredit && this.wantedBytes > totals.smallResultBytesMax;
    const bytesMax = large ? totals.largeBytesMax : totals.smallBytesMax;
    if (totals.unsentBytes + totals.creditBytes >= bytesMax) {
      totals.roomAwaited = true;
      return false;
    }
    if (!needsCredit) return true;
    this.setCredit(Math.max(this.wantedBytes, totals.clientSmallBytesMax));
    this.creditTicks = 0;
    return true;
  }

  /** The client has all its results. */
  onIdle(): void {
    if (this.wantedBytes === 0) this.setCredit(0);
  }

  ageCredit(idle: boolean): void {
    if (this.creditBytes === 0) return;
    if (++this.creditTicks < (idle ? IDLE_CREDIT_TICKS : CREDIT_TICKS_MAX)) return;
    this.dropCredit();
  }

  dropCredit(): void {
    this.wantedBytes = 0;
    this.setCredit(0);
  }

  charge(sizeBytes: number): void {
    this.unsentBytes += sizeBytes;
    this.totals.unsentBytes += sizeBytes;
  }

  recount(unsentBytes: number): void {
    this.takenBytes += Math.max(0, this.unsentBytes - unsentBytes);
    this.charge(unsentBytes - this.unsentBytes);
  }

  private setCredit(creditBytes: number): void {
    this.totals.creditBytes += creditBytes - this.creditBytes;
    this.creditBytes = creditBytes;
  }
}
