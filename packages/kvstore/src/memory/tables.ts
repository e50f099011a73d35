// The hash tables of one shard's segments: linear probing, and no tombstones. A method needs the
// shard's lock unless it says otherwise. A cell is two words, and is known by the index of the first:
//
//   the key's tag | the entry's address, or 0
//
// The address's lowest bit marks an entry newer than the snapshot, and the next a key that is in the ordered index.
//
// With the tags in the cells, a probe reads no entry but the one it wants, and a resize reads none.

import type { Entries } from './entries.js';
import type { Heap } from './heap.js';
import { type Key, scatter } from './key.js';
import { TABLE, TABLE_CELLS, TABLE_COUNT } from './segment.js';

export const NO_CELL = 0;
const CELL_BYTES = 8;
const CELLS_MIN = 4;
const GUESSED_CELLS = 4;
const FRESH = 1;
const ORDERED = 2;
const MARKS = FRESH | ORDERED;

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

  find(record: number, key: Key): number {
    const { words } = this;
    const table = words[record + TABLE]! >> 2;
    if (table === 0) return NO_CELL;
    const mask = words[record + TABLE_CELLS]! - 1;
    for (let i = this.home(key.tag, mask); ; i = (i + 1) & mask) {
      const cell = table + 2 * i;
      const entry = words[cell + 1]! & ~MARKS;
      if (entry === 0) return NO_CELL;
      if (words[cell] === key.tag && this.entries.hasKey(entry, key)) return cell;
    }
  }

  /** Where a probe for this tag begins. Without the lock it is only a guess. */
  homeCell(record: number, tag: number): number {
    const { words } = this;
    const mask = words[record + TABLE_CELLS]! - 1;
    return mask < 0 ? NO_CELL : (words[record + TABLE]! >> 2) + 2 * this.home(tag, mask);
  }

  /** The entry with this tag in one of the next few cells, or 0. It needs no lock, and may be wrong. */
  guessEntry(home: number, tag: number): number {
    for (let cell = home; cell < home + 2 * GUESSED_CELLS; cell += 2) {
      if (this.words[cell] === tag) return this.entryIn(cell);
    }
    return 0;
  }

  entryIn(cell: number): number {
    return this.words[cell + 1]! & ~MARKS;
  }

  isFresh(cell: number): boolean {
    return (this.words[cell + 1]! & FRESH) !== 0;
  }

  replace(cell: number, entry: number, fresh: boolean): void {
    this.words[cell + 1] = entry | (this.words[cell + 1]! & ORDERED) | (fresh ? FRESH : 0);
  }

  isOrdered(cell: number): boolean {
    return (this.words[cell + 1]! & ORDERED) !== 0;
  }

  markOrdered(cell: number): void {
    this.words[cell + 1]! |= ORDERED;
  }

  /** The next cell with this tag in the probe for it, after `last` or from its start. */
  nextWithTag(record: number, tag: number, last = NO_CELL): number {
    const { words } = this;
    const table = words[record + TABLE]! >> 2;
    if (table === 0) return NO_CELL;
    const mask = words[record + TABLE_CELLS]! - 1;
    for (let i = last === NO_CELL ? this.home(tag, mask) : ((last - table) >> 1) + 1; ; i++) {
      const cell = table + 2 * (i & mask);
      if (words[cell + 1] === 0) return NO_CELL;
      if (words[cell] === tag) return cell;
    }
  }

  insert(record: number, tag: number, entry: number, fresh: boolean): void {
    const { words } = this;
    const cells = words[record + TABLE_CELLS]!;
    const count = words[record + TABLE_COUNT]! + 1;
    if (count * 4 > cells * 3) this.resize(record, Math.max(CELLS_MIN, 2 * cells));
    words[record + TABLE_COUNT] = count;
    this.place(record, tag, fresh ? entry | FRESH : entry);
  }

  remove(record: number, cell: number): void {
    const { words } = this;
    const table = words[record + TABLE]! >> 2;
    const cells = words[record + TABLE_CELLS]!;
    const mask = cells - 1;
    // Each later cell of the run moves back into the hole, unless that would put it before its home.
    let hole = (cell - table) >> 1;
    for (let i = (hole + 1) & mask; words[table + 2 * i + 1] !== 0; i = (i + 1) & mask) {
      const tag = words[table + 2 * i]!;
      if (((i - this.home(tag, mask)) & mask) < ((i - hole) & mask)) continue;
      words[table + 2 * hole] = tag;
      words[table + 2 * hole + 1] = words[table + 2 * i + 1]!;
      hole = i;
    }
    words[table + 2 * hole + 1] = 0;
    const count = --words[record + TABLE_COUNT]!;
    if (count === 0) this.resize(record, 0);
    else if (count * 8 < cells && this.heap.hasRoomFor((cells >> 1) * CELL_BYTES)) {
      this.resize(record, cells >> 1);
    }
  }

  /** Visits the entries in no fixed order. */
  forEach(record: number, visit: (tag: number, entry: number, fresh: boolean) => void): void {
    const { words } = this;
    const table = words[record + TABLE]! >> 2;
    const end = table + 2 * words[record + TABLE_CELLS]!;
    for (let cell = table; cell < end; cell += 2) {
      if (words[cell + 1] !== 0) visit(words[cell]!, this.entryIn(cell), this.isFresh(cell));
    }
  }

  /** Visits the entries from cell number `start` on. Returns the number at which `visit` said false. */
  visitFrom(
    record: number,
    start: number,
    visit: (tag: number, entry: number) => boolean,
  ): number | undefined {
    const { words } = this;
    const table = words[record + TABLE]! >> 2;
    for (let i = start; i < words[record + TABLE_CELLS]!; i++) {
      const cell = table + 2 * i;
      if (words[cell + 1] !== 0 && !visit(words[cell]!, this.entryIn(cell))) return i;
    }
    return undefined;
  }

  clearFreshMarks(record: number): void {
    const { words } = this;
    const table = words[record + TABLE]! >> 2;
    const end = table + 2 * words[record + TABLE_CELLS]!;
    for (let cell = table; cell < end; cell += 2) words[cell + 1]! &= ~FRESH;
  }

  private home(tag: number, mask: number): number {
    return scatter(tag, this.secret) >>> Math.clz32(mask);
  }

  private place(record: number, tag: number, markedEntry: number): void {
    const { words } = this;
    const table = words[record + TABLE]! >> 2;
    const mask = words[record + TABLE_CELLS]! - 1;
    let i = this.home(tag, mask);
    while (words[table + 2 * i + 1] !== 0) i = (i + 1) & mask;
    words[table + 2 * i] = tag;
    words[table + 2 * i + 1] = markedEntry;
  }

  private resize(record: number, cells: number): void {
    const { words } = this;
    const old = words[record + TABLE]!;
    const oldEnd = (old >> 2) + 2 * words[record + TABLE_CELLS]!;
    const table = cells === 0 ? 0 : this.heap.allocate(cells * CELL_BYTES);
    words.fill(0, table >> 2, (table >> 2) + 2 * cells);
    words[record + TABLE] = table;
    words[record + TABLE_CELLS] = cells;
    for (let cell = old >> 2; cell < oldEnd; cell += 2) {
      if (words[cell + 1] !== 0) this.place(record, words[cell]!, words[cell + 1]!);
    }
    if (old !== 0) this.heap.free(old);
  }
}
