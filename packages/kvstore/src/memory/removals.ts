// What is left of removed entries, so that a key which was put and then deleted can be told from one
// that was never touched. The top bits of a key's hash pick a bucket of two f64s:
//
//   slot | offset     the latest last write among the bucket's removed entries
//
// A bucket lies within one segment, and is written under that shard's lock. A maximum does not depend
// on the order of the removals, so replicas agree on it wherever a barrier reads it.

import type { Reader, Writer } from '@psmr/core';
import { checkRange } from '../wire.js';
import type { Key } from './key.js';

const BUCKET_BITS = 14;
const BUCKETS = 1 << BUCKET_BITS;
export const REMOVALS_BYTES = 2 * BUCKETS * Float64Array.BYTES_PER_ELEMENT;

/** Whether the first log position comes after the second. */
export function isAfter(
  slot: number,
  offset: number,
  thanSlot: number,
  thanOffset: number,
): boolean {
  return slot > thanSlot || (slot === thanSlot && offset > thanOffset);
}

export class Removals {
  private readonly positions: Float64Array;

  constructor(buffer: ArrayBufferLike = new ArrayBuffer(REMOVALS_BYTES)) {
    this.positions = new Float64Array(buffer);
  }

  /** Reads what `write` wrote, into memory of its own. */
  static read(input: Reader): Removals {
    const removals = new Removals();
    for (let left = input.arrayLength(); left > 0; left--) {
      checkRange('the length of a removal', input.arrayLength(), 3, 3);
      const at = 2 * checkRange('a bucket', input.uint(), 0, BUCKETS - 1);
      removals.positions[at] = input.uint();
      removals.positions[at + 1] = input.uint();
    }
    return removals;
  }

  /** Writes an array of `[bucket, slot, offset]` for the buckets in use. */
  write(out: Writer): void {
    const { positions } = this;
    const used: number[] = [];
    for (let at = 0; at < positions.length; at += 2) {
      if (positions[at] !== 0 || positions[at + 1] !== 0) used.push(at);
    }
    out.arrayHeader(used.length);
    for (const at of used) {
      out.arrayHeader(3);
      out.uint(at / 2);
      out.uint(positions[at]!);
      out.uint(positions[at + 1]!);
    }
  }

  reset(): void {
    this.positions.fill(0);
  }

  copyFrom(other: Removals): void {
    this.positions.set(other.positions);
  }

  note(key: Key, slot: number, offset: number): void {
    if (this.hasAfter(key, slot, offset)) return;
    this.positions[indexOf(key)] = slot;
    this.positions[indexOf(key) + 1] = offset;
  }

  hasAfter(key: Key, slot: number, offset: number): boolean {
    const at = indexOf(key);
    return isAfter(this.positions[at]!, this.positions[at + 1]!, slot, offset);
  }
}

function indexOf(key: Key): number {
  return 2 * (key.high >>> (32 - BUCKET_BITS));
}
