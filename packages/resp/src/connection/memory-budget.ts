// One bound on what all of a listener's connections hold, in both directions.
//
// Past the target, a connection that holds more than a little must wait for its turn before it takes
// on more. What is held may be half a request, which only more input can free, so a few connections
// at a time get a pass to go beyond the target and finish. Dropping a connection is the last resort.

/** Making room goes this far below the bound, so that it is not needed again at the next byte. */
const SHARE_AFTER_RELIEF = 7 / 8;
const PASSES_MAX = 4;
const TICK_MS = 250;

/** A connection, as the budget sees it. It keeps `usedBytes` in step with its own `countedBytes`. */
export interface MemoryHolder {
  readonly countedBytes: number;
  /** Called when the holder's turn has come. During the call, `admit` says yes to it. */
  advance(): void;
  /** Called now and then while the budget is tight, and once afterwards. */
  checkStall(elapsedMs: number): void;
  /** Lets go of what it only keeps for reuse. */
  shrink(): void;
  /** Lets go of everything. */
  evict(): void;
}

export class MemoryBudget {
  usedBytes = 0;
  /** The target is passed, or some holder is waiting. While this is false, nobody needs to ask `admit`. */
  tight = false;
  private readonly targetBytes: number;
  private readonly bytesMax: number;
  private readonly holders: () => Iterable<MemoryHolder>;
  /** In order of arrival. */
  private readonly waiting = new Set<MemoryHolder>();
  private readonly passes = new Set<MemoryHolder>();
  private served: MemoryHolder | undefined = undefined;
  private serving: NodeJS.Immediate | undefined = undefined;
  private ticker: NodeJS.Timeout | undefined = undefined;

  constructor(targetBytes: number, bytesMax: number, holders: () => Iterable<MemoryHolder>) {
    this.targetBytes = targetBytes;
    this.bytesMax = bytesMax;
    this.holders = holders;
  }

  get waitingCount(): number {
    return this.waiting.size;
  }

  /** Whether the holder may take on more now. If not, it joins the queue. */
  admit(holder: MemoryHolder): boolean {
    if (!this.tight || this.isServing(holder) || this.passes.has(holder)) return true;
    this.waiting.add(holder);
    return false;
  }

  isServing(holder: MemoryHolder): boolean {
    return holder === this.served;
  }

  returnPass(holder: MemoryHolder): void {
    this.passes.delete(holder);
  }

  forget(holder: MemoryHolder): void {
    this.waiting.delete(holder);
    this.passes.delete(holder);
    this.update();
  }

  /** Acts on the latest `usedBytes`. It may drop connections, so call it only between requests. */
  enforce(): void {
    if (this.usedBytes > this.bytesMax) this.relieve();
    if (this.tight || this.usedBytes > this.targetBytes) this.update();
  }

  private get hasTurnToGive(): boolean {
    const room = this.usedBytes <= this.targetBytes || this.passes.size < PASSES_MAX;
    return room && this.waiting.size > 0;
  }

  private update(): void {
    this.tight = this.usedBytes > this.targetBytes || this.waiting.size > 0;
    if (this.tight) this.ticker ??= setInterval(this.tick, TICK_MS).unref();
    else this.passes.clear();
    if (this.hasTurnToGive) this.serving ??= setImmediate(this.serve);
  }

  private readonly serve = (): void => {
    for (const holder of [...this.waiting]) {
      if (!this.hasTurnToGive) break;
      if (!this.waiting.delete(holder)) continue;
      if (this.usedBytes > this.targetBytes) this.passes.add(holder);
      this.served = holder;
      holder.advance();
    }
    this.served = this.serving = undefined;
    this.update();
  };

  private readonly tick = (): void => {
    if (!this.tight) {
      clearInterval(this.ticker);
      this.ticker = undefined;
    }
    for (const holder of this.holders()) holder.checkStall(TICK_MS);
  };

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
