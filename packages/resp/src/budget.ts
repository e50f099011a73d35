/** Making room goes this far below the bound, so that it is not needed again at the next byte. */
const SHARE_AFTER_RELIEF = 7 / 8;

/** It keeps the budget's `usedBytes` in step with its own `countedBytes`. */
export interface Holder {
  readonly countedBytes: number;
  /** Lets go of what it only keeps for reuse. */
  shrink(): void;
  /** Lets go of everything. */
  evict(): void;
}

/** Bounds the sum of what a listener's connections hold. */
export class Budget {
  usedBytes = 0;
  private readonly bytesMax: number;
  private readonly holders: () => Iterable<Holder>;

  constructor(bytesMax: number, holders: () => Iterable<Holder>) {
    this.bytesMax = bytesMax;
    this.holders = holders;
  }

  /** Only between requests. */
  enforce(): void {
    if (this.usedBytes > this.bytesMax) this.relieve();
  }

  private relieve(): void {
    const holders = [...this.holders()];
    for (const holder of holders) holder.shrink();
    holders.sort((a, b) => b.countedBytes - a.countedBytes);
    for (const holder of holders) {
      if (this.usedBytes <= SHARE_AFTER_RELIEF * this.bytesMax) return;
      holder.evict();
    }
  }
}
