// Closes the gaps in one shard's heap by sliding blocks towards its start, so that the free room
// merges into one block at the end. Pages that were once touched stay resident, so the aim is that
// growth uses them again before it touches new ones. It runs only while no command does.

import { damaged } from '../damage.js';
import type { Deadlines } from './deadlines.js';
import type { Entries } from './entries.js';
import { type Heap, NO_BLOCK } from './heap.js';
import { Key } from './key.js';
import { BEING_WRITTEN, OWED, QUEUE, TABLE } from './segment.js';
import { NO_CELL, type Tables } from './tables.js';

// Work is counted in bytes, and anything else as the bytes that could be moved in the same time.
const PASS_COST_BYTES = 128;
const MOVE_COST_BYTES = 1024;

interface CompactorParts {
  readonly words: Int32Array;
  readonly heap: Heap;
  readonly entries: Entries;
  readonly tables: Tables;
  readonly deadlines: Deadlines;
  /** The records of the shard's segments, in order. */
  readonly records: readonly number[];
}

export class Compactor {
  private readonly parts: CompactorParts;
  private readonly key = new Key();

  constructor(parts: CompactorParts) {
    this.parts = parts;
  }

  /** Goes on with the heap's sweep until that ends or the budget is spent, and returns what is left. */
  run(budgetBytes: number): number {
    const { heap, words } = this.parts;
    const indexes = this.findIndexes();
    let leftBytes = budgetBytes;
    while (leftBytes > 0) {
      const block = heap.nextToSweep();
      if (block === NO_BLOCK) break;
      leftBytes -= PASS_COST_BYTES;
      if (!heap.followsGap(block)) {
        heap.pass(block);
        continue;
      }
      leftBytes -= MOVE_COST_BYTES + heap.sizeOf(block);
      const pointer = indexes.get(block);
      if (pointer === undefined) this.moveEntry(block);
      else words[pointer] = heap.slide(block);
    }
    return leftBytes;
  }

  /** The tables and queues, each with the word that points to it. Every other block is an entry. */
  private findIndexes(): Map<number, number> {
    const { records, words } = this.parts;
    const pointers = records.flatMap((record) => [record + TABLE, record + QUEUE]);
    return new Map(pointers.map((pointer) => [words[pointer]!, pointer]));
  }

  /** A snapshot holds the addresses of retired entries and of the segment it is at, so those stay. */
  private moveEntry(entry: number): void {
    const { deadlines, entries, heap, records, tables, words } = this.parts;
    entries.checkHeader(entry);
    const key = entries.keyInto(entry, this.key);
    const record = records[key.segment % records.length]!;
    const cell = tables.find(record, key);
    const retired = cell === NO_CELL || tables.entryIn(cell) !== entry;
    if (retired && words[record + OWED] === 0) throw damaged('a key');
    if (retired || words[record + OWED] === BEING_WRITTEN) {
      heap.pass(entry);
      return;
    }
    const queued = entries.hasDeadline(entry);
    if (queued) deadlines.check(record, entry);
    const moved = heap.slide(entry);
    tables.replace(cell, moved, tables.isFresh(cell));
    if (queued) deadlines.follow(record, moved);
  }
}
