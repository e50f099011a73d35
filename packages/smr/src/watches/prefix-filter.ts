import type { KeySpan } from './range-tree.js';

const LENGTH_MAX = 30;
const CELL_BITS = 20;
const SEED = 0x811c9dc5 | 0;

/**
 * Rules out most keys that nobody watches, far more quickly than a search of the tree. It has a bit
 * for the hash of the prefix that all keys of a range share, and tries a key's start at each length in use.
 */
export class PrefixFilter {
  private readonly bits = new Int32Array(2 ** CELL_BITS / 32);
  /** How many ranges have each cell, and each length. */
  private readonly cellCounts = new Map<number, number>();
  private readonly lengthCounts = new Int32Array(LENGTH_MAX + 1);
  /** A bit for each length in use. */
  private lengths = 0;

  /** Adds the range with 1, and takes it out again with -1. */
  count(span: KeySpan, by: 1 | -1): void {
    const length = Math.min(sharedLength(span), LENGTH_MAX);
    let hash = SEED;
    for (let i = 0; i < length; i++) hash = step(hash, span.from.charCodeAt(i));
    const cell = cellOf(hash);
    const count = (this.cellCounts.get(cell) ?? 0) + by;
    if (count === 0) this.cellCounts.delete(cell);
    else this.cellCounts.set(cell, count);
    this.bits[cell >> 5] = withBit(this.bits[cell >> 5]!, cell, count > 0);
    this.lengthCounts[length]! += by;
    this.lengths = withBit(this.lengths, length, this.lengthCounts[length]! > 0);
  }

  mayHold(view: DataView, start: number, end: number): boolean {
    let hash = SEED;
    for (let at = start, left = this.lengths; left !== 0; left >>= 1, at++) {
      const cell = cellOf(hash);
      if (left & 1 && this.bits[cell >> 5]! & (1 << cell)) return true;
      if (at === end) break;
      hash = step(hash, view.getUint8(at));
    }
    return false;
  }
}

/** The keys from `a/` to `a0` share one byte more than those ends do. */
function sharedLength({ from, to }: KeySpan): number {
  let length = 0;
  while (length < from.length && from[length] === to[length]) length++;
  const endsJustAfter =
    length + 1 === to.length && to.charCodeAt(length) === from.charCodeAt(length) + 1;
  return endsJustAfter ? length + 1 : length;
}

function step(hash: number, byte: number): number {
  return Math.imul(hash ^ byte, 0x01000193);
}

function cellOf(hash: number): number {
  return Math.imul(hash, 0x9e3779b1) >>> (32 - CELL_BITS);
}

function withBit(word: number, bit: number, set: boolean): number {
  return set ? word | (1 << bit) : word & ~(1 << bit);
}
