import { type Entry, invariant } from '@psmr/core';

/** What an entry costs in memory beside its value, so that tiny values are bounded too. */
const ENTRY_OVERHEAD_BYTES = 256;

/** The entries of the slots `base + 1` to `last`. There is never a gap. */
export class Log {
  base: number;
  private entries: Entry[] = [];
  /** `totals[i]` is the size of all entries up to slot `base + i`, counted from any origin. */
  private totals: number[] = [0];

  constructor(base: number, entries: readonly Entry[]) {
    this.base = base;
    for (const entry of entries) this.set(this.last + 1, entry);
  }

  get last(): number {
    return this.base + this.entries.length;
  }

  at(slot: number): Entry {
    const entry = this.entries[slot - this.base - 1];
    invariant(entry, 'the slot is in the log');
    return entry;
  }

  set(slot: number, entry: Entry): void {
    invariant(slot > this.base && slot <= this.last + 1, 'the log has no gap');
    const { entries, totals } = this;
    entries[slot - this.base - 1] = entry;
    for (let i = slot - this.base - 1; i < entries.length; i++) {
      totals[i + 1] = totals[i]! + entries[i]!.value.length + ENTRY_OVERHEAD_BYTES;
    }
  }

  entriesAfter(slot: number): Entry[] {
    invariant(slot >= this.base, 'the slots are in the log');
    return this.entries.slice(slot - this.base);
  }

  /** The values from `first` to at most `last` that fit in `bytesMax`, and always the first. */
  values(first: number, last: number, bytesMax: number): Uint8Array[] {
    const values = [this.at(first).value];
    for (let slot = first + 1; slot <= last && this.bytes(first - 1, slot) <= bytesMax; slot++) {
      values.push(this.at(slot).value);
    }
    return values;
  }

  /** The size of the entries that are held for the slots `after + 1` to `through`. */
  bytes(after: number, through: number): number {
    return this.total(through) - this.total(after);
  }

  /** The earliest slot after which the entries up to `through` fit in `bytesMax`. */
  startOfTail(through: number, bytesMax: number): number {
    let low = this.base;
    let high = through;
    while (low < high) {
      const middle = Math.floor((low + high) / 2);
      if (this.bytes(middle, through) <= bytesMax) high = middle;
      else low = middle + 1;
    }
    return low;
  }

  /** Forgets the slots up to `slot`, which may lie beyond the last. */
  dropThrough(slot: number): void {
    if (slot <= this.base) return;
    const count = Math.min(slot, this.last) - this.base;
    this.entries = this.entries.slice(count);
    this.totals = this.totals.slice(count);
    this.base = slot;
  }

  private total(slot: number): number {
    return this.totals[Math.max(0, Math.min(slot, this.last) - this.base)]!;
  }
}
