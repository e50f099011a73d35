import { endianness } from 'node:os';
import type { Entries } from './entries.js';

/** Which word of a pair is the high half when the pair is read as one 64-bit number. */
const TAG = endianness() === 'LE' ? 1 : 0;
const ENTRY = 1 - TAG;

/** Entries of one segment, to be put in the order that all replicas share: by tag, then by key. */
export class Listing {
  count = 0;
  private pairs = new Uint32Array(128);

  add(tag: number, entry: number): void {
    if (2 * this.count === this.pairs.length) {
      const larger = new Uint32Array(2 * this.pairs.length);
      larger.set(this.pairs);
      this.pairs = larger;
    }
    this.pairs[2 * this.count + TAG] = tag;
    this.pairs[2 * this.count++ + ENTRY] = entry;
  }

  /** Without a sign. */
  tag(index: number): number {
    return this.pairs[2 * index + TAG]!;
  }

  entry(index: number): number {
    return this.pairs[2 * index + ENTRY]!;
  }

  sort(entries: Entries): void {
    if (this.count < 2) return;
    const { pairs } = this;
    new BigUint64Array(pairs.buffer, 0, this.count).sort();
    for (let i = 1; i < this.count; i++) {
      for (let j = i; j > 0 && this.tag(j - 1) === this.tag(j); j--) {
        const entry = this.entry(j);
        if (entries.compareKeys(this.entry(j - 1), entry) < 0) break;
        pairs[2 * j + ENTRY] = this.entry(j - 1);
        pairs[2 * (j - 1) + ENTRY] = entry;
      }
    }
  }
}
