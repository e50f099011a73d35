// What is left of removed entries, so that a key which was put and then deleted can be told from one
// that was never touched. The top bits of a key's hash pick a cell of two f64s:
//
//   slot | offset     the latest last write among the cell's removed entries
//
// A cell lies within one segment, and is written under that shard's lock. A maximum does not depend
// on the order of the removals, so replicas agree on it wherever a barrier reads it. After the cells
// comes the number of those in use, to which any thread adds atomically.

import type { Reader, Writer } from '@psmr/core';
import { checkRange } from '../wire.js';
import type { Key } from './key.js';

const CELL_BITS = 14;
const CELLS = 1 << CELL_BITS;
const POSITIONS_BYTES = 2 * CELLS * Float64Array.BYTES_PER_ELEMENT;
export const REMOVALS_BYTES = POSITIONS_BYTES + Int32Array.BYTES_PER_ELEMENT;
const WRITTEN_CELL_BYTES_MAX = 18;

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
  private readonly inUse: Int32Array;

  constructor(buffer: ArrayBufferLike = new ArrayBuffer(REMOVALS_BYTES)) {
    this.positions = new Float64Array(buffer, 0, 2 * CELLS);
    this.inUse = new Int32Array(buffer, POSITIONS_BYTES, 1);
  }

  /** Reads what `write` wrote, into memory of its own. */
  static read(input: Reader): Removals {
    const removals = new Removals();
    for (let left = input.arrayLength(); left > 0; left--) {
      checkRange('the length of a removal', input.arrayLength(), 3, 3);
      const at = 2 * checkRange('a cell', input.uint(), 0, CELLS - 1);
      removals.positions[at] = input.uint();
      removals.positions[at + 1] = input.uint();
    }
    return removals;
  }

  /** The most that `write` takes for the cells. */
  get snapshotBytes(): number {
    return this.inUse[0]! * WRITTEN_CELL_BYTES_MAX;
  }

  /** Writes an array of `[cell, slot, offset]` for the cells in use. */
  write(out: Writer): void {
    const { positions } = this;
    const used: number[] = [];
    for (let at = 0; at < positions.length; at += 2) {
      if (this.isUsed(at)) used.push(at);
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
    this.inUse[0] = 0;
  }

  copyFrom(other: Removals): void {
    this.positions.set(other.positions);
    let count = 0;
    for (let at = 0; at < 2 * CELLS; at += 2) if (this.isUsed(at)) count++;
    this.inUse[0] = count;
  }

  note(key: Key, slot: number, offset: number): void {
    if (this.hasAfter(key, slot, offset)) return;
    const at = indexOf(key);
    const wasUsed = this.isUsed(at);
    this.positions[at] = slot;
    this.positions[at + 1] = offset;
    if (!wasUsed && this.isUsed(at)) Atomics.add(this.inUse, 0, 1);
  }

  hasAfter(key: Key, slot: number, offset: number): boolean {
    const at = indexOf(key);
    return isAfter(this.positions[at]!, this.positions[at + 1]!, slot, offset);
  }

  private isUsed(at: number): boolean {
    return this.positions[at] !== 0 || this.positions[at + 1] !== 0;
  }
}

function indexOf(key: Key): number {
  return 2 * (key.high >>> (32 - CELL_BITS));
}
