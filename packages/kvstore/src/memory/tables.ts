// The hash tables of one shard's segments: linear probing, and no tombstones. Every method needs
// the shard's lock. A slot is two words, and is known by the index of the first:
//
//   the key's tag | the entry's address, or 0; its low bit marks an entry newer than the snapshot
//
// With the tags in the slots, a probe reads no entry but the one it wants, and a resize reads none.

import type { Entries } from './entries.js';
import type { Heap } from './heap.js';
import { type Key, scatter } from './key.js';
import { TABLE, TABLE_COUNT, TABLE_SLOTS } from './segment.js';

export const NO_SLOT = 0;
const SLOT_BYTES = 8;
const SLOTS_MIN = 4;
const FRESH = 1;

export class Tables {
  private readonly words: Int32Array;
  private readonly heap: Heap;
  private readonly entries: Entries;
  private readonly secret: number;

  constructor(words: Int32Array, heap: Heap, entries: Entries, secret: number) {
    this.words = words;
    this.heap = heap;
    this.entries = entries;
    this.secret = secret;
  }

  find(segment: number, key: Key): number {
    const { words } = this;
    const table = words[segment + TABLE]! >> 2;
    if (table === 0) return NO_SLOT;
    const mask = words[segment + TABLE_SLOTS]! - 1;
    for (let i = this.home(key.tag, mask); ; i = (i + 1) & mask) {
      const slot = table + 2 * i;
      const entry = words[slot + 1]! & ~FRESH;
      if (entry === 0) return NO_SLOT;
      if (words[slot] === key.tag && this.entries.hasKey(entry, key)) return slot;
    }
  }

  entryIn(slot: number): number {
    return this.words[slot + 1]! & ~FRESH;
  }

  isFresh(slot: number): boolean {
    return (this.words[slot + 1]! & FRESH) !== 0;
  }

  replace(slot: number, entry: number, fresh: boolean): void {
    this.words[slot + 1] = fresh ? entry | FRESH : entry;
  }

  insert(segment: number, tag: number, entry: number, fresh: boolean): void {
    const { words } = this;
    const slots = words[segment + TABLE_SLOTS]!;
    const count = words[segment + TABLE_COUNT]! + 1;
    if (count * 4 > slots * 3) this.resize(segment, Math.max(SLOTS_MIN, 2 * slots));
    words[segment + TABLE_COUNT] = count;
    this.place(segment, tag, fresh ? entry | FRESH : entry);
  }

  remove(segment: number, slot: number): void {
    const { words } = this;
    const table = words[segment + TABLE]! >> 2;
    const slots = words[segment + TABLE_SLOTS]!;
    const mask = slots - 1;
    // Each later slot of the run moves back into the hole, unless that would put it before its home.
    let hole = (slot - table) >> 1;
    for (let i = (hole + 1) & mask; words[table + 2 * i + 1] !== 0; i = (i + 1) & mask) {
      const tag = words[table + 2 * i]!;
      if (((i - this.home(tag, mask)) & mask) < ((i - hole) & mask)) continue;
      words[table + 2 * hole] = tag;
      words[table + 2 * hole + 1] = words[table + 2 * i + 1]!;
      hole = i;
    }
    words[table + 2 * hole + 1] = 0;
    const count = --words[segment + TABLE_COUNT]!;
    if (count === 0) this.resize(segment, 0);
    else if (count * 8 < slots && this.heap.hasRoomFor((slots >> 1) * SLOT_BYTES)) {
      this.resize(segment, slots >> 1);
    }
  }

  /** Visits the entries in no fixed order. */
  forEach(segment: number, visit: (tag: number, entry: number, fresh: boolean) => void): void {
    const { words } = this;
    const table = words[segment + TABLE]! >> 2;
    const end = table + 2 * words[segment + TABLE_SLOTS]!;
    for (let slot = table; slot < end; slot += 2) {
      if (words[slot + 1] !== 0) visit(words[slot]!, this.entryIn(slot), this.isFresh(slot));
    }
  }

  /** Visits the entries from a place in the table on. Returns the place at which `visit` said false. */
  visitFrom(
    segment: number,
    start: number,
    visit: (tag: number, entry: number) => boolean,
  ): number | undefined {
    const { words } = this;
    const table = words[segment + TABLE]! >> 2;
    for (let place = start; place < words[segment + TABLE_SLOTS]!; place++) {
      const slot = table + 2 * place;
      if (words[slot + 1] !== 0 && !visit(words[slot]!, this.entryIn(slot))) return place;
    }
    return undefined;
  }

  clearFreshMarks(segment: number): void {
    const { words } = this;
    const table = words[segment + TABLE]! >> 2;
    const end = table + 2 * words[segment + TABLE_SLOTS]!;
    for (let slot = table; slot < end; slot += 2) words[slot + 1]! &= ~FRESH;
  }

  private home(tag: number, mask: number): number {
    return scatter(tag, this.secret) >>> Math.clz32(mask);
  }

  private place(segment: number, tag: number, markedEntry: number): void {
    const { words } = this;
    const table = words[segment + TABLE]! >> 2;
    const mask = words[segment + TABLE_SLOTS]! - 1;
    let i = this.home(tag, mask);
    while (words[table + 2 * i + 1] !== 0) i = (i + 1) & mask;
    words[table + 2 * i] = tag;
    words[table + 2 * i + 1] = markedEntry;
  }

  private resize(segment: number, slots: number): void {
    const { words } = this;
    const old = words[segment + TABLE]!;
    const oldEnd = (old >> 2) + 2 * words[segment + TABLE_SLOTS]!;
    const table = slots === 0 ? 0 : this.heap.allocate(slots * SLOT_BYTES);
    words.fill(0, table >> 2, (table >> 2) + 2 * slots);
    words[segment + TABLE] = table;
    words[segment + TABLE_SLOTS] = slots;
    for (let slot = old >> 2; slot < oldEnd; slot += 2) {
      if (words[slot + 1] !== 0) this.place(segment, words[slot]!, words[slot + 1]!);
    }
    if (old !== 0) this.heap.free(old);
  }
}
