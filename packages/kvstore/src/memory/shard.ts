// One lock and all that it guards. The region holds, in order:
//
//   words 0..15   the lock | number of keys | digest, two words | bytes in a snapshot |
//                 what was last reported to the gauges | bytes of gaps that compaction had to leave
//   then          a record for each of the shard's segments
//   then          the heap, which holds entries, hash tables and deadline queues
//
// Copy on write: while a snapshot is owed a segment, an entry that was there when the snapshot began
// is never changed or freed. A write retires it to a list and marks its successor as fresh. What the
// segment held at the snapshot is then its retired entries and those that are not fresh.

import { lock, memoryOf, unlock } from '@psmr/core';
import { damaged } from '../damage.js';
import { NEVER, type Totals } from './checksum.js';
import { type CompactionPolicy, isWorthCompacting } from './compaction-policy.js';
import { Compactor } from './compactor.js';
import { Deadlines } from './deadlines.js';
import { Entries, entryBytes, type WritePosition } from './entries.js';
import type { Gauges } from './gauges.js';
import { GRANULE_BYTES, Heap } from './heap.js';
import { Key, type Span } from './key.js';
import { type Layout, ORDER_BYTES, SEGMENTS, SHARD_FILL_MAX, spareBytes } from './layout.js';
import type { Listing } from './listing.js';
import { Removals } from './removals.js';
import { AWAITED, BEING_WRITTEN, OWED, RETIRED, SEGMENT_WORDS } from './segment.js';
import { NO_CELL, Tables } from './tables.js';

const LOCK = 0;
const KEYS = 1;
const DIGEST_LOW = 2;
const DIGEST_HIGH = 3;
const SNAPSHOT_BYTES = 4;
const REPORTED_SNAPSHOT_GRANULES = 5;
const REPORTED_BYTES = 6;
const REPORTED_CROWDED = 7;
const REPORTED_FRAGMENTED = 8;
const PINNED_GAP_BYTES = 9;
const HEADER_WORDS = 16;
const LINE_WORDS = 16;

export const NO_ENTRY = 0;

export class Shard {
  readonly index: number;
  readonly entries: Entries;
  private readonly words: Int32Array;
  private readonly heap: Heap;
  private readonly tables: Tables;
  private readonly deadlines: Deadlines;
  private readonly compactor: Compactor;
  private readonly compaction: CompactionPolicy;
  private readonly gauges: Gauges;
  private readonly removals: Removals;
  private readonly segmentMask: number;
  private readonly regionBytes: number;
  /** Its share of the keys that the ordered index has room for, less a margin for commands in flight. */
  private readonly keysMax: number;
  private readonly key = new Key();

  constructor(layout: Layout, index: number, gauges: Gauges) {
    const { arena, start } = layout.regions[index]!;
    const segments = SEGMENTS / layout.regions.length;
    const memory = memoryOf(new Uint8Array(arena, start, layout.regionBytes));
    this.words = new Int32Array(arena, start, layout.regionBytes / 4);
    this.index = index;
    this.entries = new Entries(memory);
    this.heap = new Heap(this.words, HEADER_WORDS + segments * SEGMENT_WORDS);
    this.tables = new Tables(this.words, this.heap, this.entries, layout.secret);
    this.deadlines = new Deadlines(memory, this.words, this.heap, this.entries);
    this.gauges = gauges;
    this.removals = new Removals(layout.removals);
    this.segmentMask = segments - 1;
    this.regionBytes = layout.regionBytes;
    this.keysMax = ((7 / 8) * layout.order.byteLength) / ORDER_BYTES / layout.regions.length;
    this.compaction = layout.compaction;
    const { words, heap, entries, tables, deadlines } = this;
    const records = Array.from({ length: segments }, (_, segment) => this.recordOf(segment));
    this.compactor = new Compactor({ words, heap, entries, tables, deadlines, records });
  }

  get capacityBytes(): number {
    return this.heap.capacityBytes;
  }

  get touchedBytes(): number {
    return this.heap.touchedBytes;
  }

  /** How full the shard is to admission. Gaps count once they outgrow the half that is kept spare. */
  get loadBytes(): number {
    return Math.max(this.heap.usedBytes, this.heap.extentBytes - this.regionBytes / 2);
  }

  get fragmented(): boolean {
    return this.words[REPORTED_FRAGMENTED] === 1;
  }

  get locked(): boolean {
    return Atomics.load(this.words, LOCK) !== 0;
  }

  /** Only while no other thread uses the store. */
  reset(): void {
    this.words.fill(0, 0, this.recordOf(this.segmentMask) + SEGMENT_WORDS);
    this.heap.reset();
  }

  /** Only while no command runs. */
  addTo(totals: Totals): void {
    const { words } = this;
    totals.add(words[KEYS]!, words[DIGEST_LOW]!, words[DIGEST_HIGH]!);
  }

  /** The key's entry, expired or not. All of it but the value has been checked. */
  find(key: Key): number {
    lock(this.words, LOCK);
    try {
      const cell = this.tables.find(this.recordOf(key.segment), key);
      return cell === NO_CELL ? NO_ENTRY : this.tables.entryIn(cell);
    } finally {
      unlock(this.words, LOCK);
    }
  }

  // The next four serve the `Prefetcher`. They take no lock, so what they return may be anything.

  homeCell(segment: number, tag: number): number {
    return this.tables.homeCell(this.recordOf(segment), tag);
  }

  touchCell(cell: number): number {
    return this.words[cell]!;
  }

  guessEntry(cell: number, tag: number): number {
    return this.tables.guessEntry(cell, tag);
  }

  /** Reads the three cache lines that hold an entry of up to about 130 bytes. */
  touchEntry(entry: number): number {
    const { words } = this;
    const at = entry >> 2;
    return words[at]! ^ words[at + LINE_WORDS]! ^ words[at + 2 * LINE_WORDS]!;
  }

  /** Returns whether the key is new, and so has yet to be added to the ordered index. */
  put(key: Key, value: Span, deadlineMs: number, position: WritePosition): boolean {
    lock(this.words, LOCK);
    try {
      const keysBefore = this.words[KEYS];
      const record = this.recordOf(key.segment);
      const entry = this.store(record, key, value, deadlineMs, position);
      this.tally(entry, 1);
      if (deadlineMs !== NEVER && this.deadlines.add(record, key.tag, entry, deadlineMs)) {
        this.gauges.lowerDueMs(deadlineMs);
      }
      return this.words[KEYS] !== keysBefore;
    } finally {
      // Damage or a lack of room ends the replica, but its main thread must not hang here before it can say so.
      this.reportAndUnlock();
    }
  }

  /** Removes the key's entry, expired or not, and returns whether it was live. Only `OrderedIndex` calls it. */
  delete(key: Key, timeMs: number): boolean {
    lock(this.words, LOCK);
    try {
      const record = this.recordOf(key.segment);
      const cell = this.tables.find(record, key);
      if (cell === NO_CELL) return false;
      const entry = this.tables.entryIn(cell);
      const live = !this.entries.isExpired(entry, timeMs);
      this.removals.note(key, this.entries.slot(entry), this.entries.offset(entry));
      this.withdraw(record, entry);
      this.discard(record, cell);
      this.tables.remove(record, cell);
      return live;
    } finally {
      this.reportAndUnlock();
    }
  }

  leaveTrace(key: Key, { slot, offset }: WritePosition): void {
    lock(this.words, LOCK);
    this.removals.note(key, slot, offset);
    unlock(this.words, LOCK);
  }

  /** Returns the key's entry, which it must have. */
  markOrdered(key: Key): number {
    lock(this.words, LOCK);
    try {
      const cell = this.tables.find(this.recordOf(key.segment), key);
      if (cell === NO_CELL) throw damaged("the store's index");
      this.tables.markOrdered(cell);
      return this.tables.entryIn(cell);
    } finally {
      unlock(this.words, LOCK);
    }
  }

  /** The entry with this tag, or `NO_ENTRY` if it shares the tag with others. */
  soleEntry(segment: number, tag: number): number {
    const { tables } = this;
    const record = this.recordOf(segment);
    lock(this.words, LOCK);
    const cell = tables.nextWithTag(record, tag);
    const isSole = cell !== NO_CELL && tables.nextWithTag(record, tag, cell) === NO_CELL;
    const entry = isSole ? tables.entryIn(cell) : NO_ENTRY;
    unlock(this.words, LOCK);
    return entry;
  }

  /** Shows `visit`, under the lock, each key with this tag that is in the ordered index. */
  visitOrdered(segment: number, tag: number, visit: (entry: number, key: Span) => void): void {
    const { tables } = this;
    const record = this.recordOf(segment);
    lock(this.words, LOCK);
    try {
      let cell = tables.nextWithTag(record, tag);
      for (; cell !== NO_CELL; cell = tables.nextWithTag(record, tag, cell)) {
        const entry = tables.entryIn(cell);
        if (tables.isOrdered(cell)) visit(entry, this.entries.checkedKey(entry, tag, this.key));
      }
    } finally {
      unlock(this.words, LOCK);
    }
  }

  /**
   * Shows entries to `visit` under the lock, from cell number `start` of the table on, and checks
   * their deadlines against the queue. Returns the number at which `visit` said false, if it did.
   */
  inspect(
    segment: number,
    start: number,
    visit: (tag: number, entry: number) => boolean,
  ): number | undefined {
    const record = this.recordOf(segment);
    lock(this.words, LOCK);
    try {
      return this.tables.visitFrom(record, start, (tag, entry) => {
        if (!visit(tag, entry)) return false;
        if (this.entries.hasDeadline(entry)) this.deadlines.check(record, entry);
        return true;
      });
    } finally {
      unlock(this.words, LOCK);
    }
  }

  /** Only for a barrier: no other thread changes the deadlines meanwhile. */
  earliestDeadlineMs(segment: number): number {
    return this.deadlines.earliestMs(this.recordOf(segment));
  }

  /** Only for a barrier, and a segment that has a deadline. */
  earliestKey(segment: number, key: Key): Key {
    return this.deadlines.earliestKey(this.recordOf(segment), key);
  }

  /** How many of the segment's entries have expired. Only for a barrier. */
  countExpired(segment: number, timeMs: number): number {
    if (this.earliestDeadlineMs(segment) > timeMs) return 0;
    let count = 0;
    this.inspect(segment, 0, (_tag, entry) => {
      this.entries.checkHeader(entry);
      if (this.entries.isExpired(entry, timeMs)) count++;
      return true;
    });
    return count;
  }

  /** Lists the segment's entries from `tagMin` on, in order. Only for a barrier. */
  list(segment: number, tagMin: number, listing: Listing): void {
    listing.count = 0;
    lock(this.words, LOCK);
    this.tables.forEach(this.recordOf(segment), (tag, entry) => {
      if (tag >>> 0 >= tagMin) listing.add(tag, entry);
    });
    unlock(this.words, LOCK);
    listing.sort(this.entries);
  }

  /** Keeps what the segment holds now until `thaw`. Only while no command runs. */
  freeze(segment: number): void {
    this.words[this.recordOf(segment) + OWED] = AWAITED;
  }

  /** Lists what the segment held at `freeze`, in order. The entries stay as they are until `thaw`. */
  listFrozen(segment: number, listing: Listing): void {
    const { entries, words } = this;
    const record = this.recordOf(segment);
    listing.count = 0;
    lock(words, LOCK);
    this.tables.forEach(record, (tag, entry, fresh) => {
      if (!fresh) listing.add(tag, entry);
    });
    words[record + OWED] = BEING_WRITTEN;
    let old = words[record + RETIRED]!;
    unlock(words, LOCK);
    // The list grows only at its head, so the rest can be read without the lock.
    for (; old !== NO_ENTRY; old = entries.nextRetired(old)) listing.add(entries.tagOf(old), old);
    listing.sort(entries);
  }

  thaw(segment: number): void {
    const { words } = this;
    const record = this.recordOf(segment);
    lock(words, LOCK);
    for (let old = words[record + RETIRED]!; old !== NO_ENTRY; ) {
      const next = this.entries.nextRetired(old);
      this.heap.free(old);
      old = next;
    }
    words[record + RETIRED] = NO_ENTRY;
    words[record + OWED] = 0;
    this.tables.clearFreshMarks(record);
    // Segments thaw in order, so after the last one the snapshot pins nothing here.
    if ((segment & this.segmentMask) === this.segmentMask) words[PINNED_GAP_BYTES] = 0;
    this.report();
    unlock(words, LOCK);
  }

  /** Closes gaps, and returns what is left of the budget. Only while no command runs. */
  compact(budgetBytes: number): number {
    const { heap } = this;
    const leftBytes = this.compactor.run(budgetBytes);
    if (!heap.sweeping) {
      const pinned = this.words[this.recordOf(this.segmentMask) + OWED] !== 0;
      this.words[PINNED_GAP_BYTES] = pinned ? heap.extentBytes - heap.usedBytes : 0;
    }
    this.report();
    return leftBytes;
  }

  /** With its keys' nodes in the ordered index. It wraps at 2³¹, as the word that it is compared with does. */
  private get usedBytes(): number {
    return (this.heap.usedBytes + ORDER_BYTES * this.words[KEYS]!) | 0;
  }

  private recordOf(segment: number): number {
    return HEADER_WORDS + (segment & this.segmentMask) * SEGMENT_WORDS;
  }

  /** Gives the key an entry with this content, in place if it can, and returns the entry. */
  private store(
    record: number,
    key: Key,
    value: Span,
    deadlineMs: number,
    position: WritePosition,
  ): number {
    const { entries, heap, tables } = this;
    const bytes = entryBytes(key, value, deadlineMs);
    const cell = tables.find(record, key);
    if (cell !== NO_CELL) {
      const old = tables.entryIn(cell);
      this.withdraw(record, old);
      if (heap.suits(old, bytes) && !this.isFrozen(record, cell)) {
        entries.write(old, key, value, deadlineMs, position);
        return old;
      }
    }
    // The old entry is freed last, because `value` may lie within it.
    const entry = heap.allocate(bytes);
    const fresh = this.words[record + OWED] !== 0;
    entries.writeKey(entry, key);
    entries.write(entry, key, value, deadlineMs, position);
    if (cell === NO_CELL) {
      tables.insert(record, key.tag, entry, fresh);
    } else {
      this.discard(record, cell);
      tables.replace(cell, entry, fresh);
    }
    return entry;
  }

  private isFrozen(record: number, cell: number): boolean {
    return this.words[record + OWED] !== 0 && !this.tables.isFresh(cell);
  }

  /** Takes an entry out of the count, the digest and the deadline queue. */
  private withdraw(record: number, entry: number): void {
    // A damaged checksum would leave the digest wrong for good, and the replica would seem to diverge.
    this.entries.checkChecksum(entry);
    this.tally(entry, -1);
    if (this.entries.hasDeadline(entry)) this.deadlines.remove(record, entry);
  }

  private discard(record: number, cell: number): void {
    const entry = this.tables.entryIn(cell);
    if (this.isFrozen(record, cell)) {
      this.entries.retire(entry, this.words[record + RETIRED]!);
      this.words[record + RETIRED] = entry;
    } else {
      this.heap.free(entry);
    }
  }

  private tally(entry: number, sign: 1 | -1): void {
    const { entries, words } = this;
    words[KEYS]! += sign;
    words[SNAPSHOT_BYTES]! += sign * entries.snapshotBytes(entry);
    words[DIGEST_LOW]! += Math.imul(sign, entries.checksumLow(entry));
    words[DIGEST_HIGH]! += Math.imul(sign, entries.checksumHigh(entry));
  }

  /** An overwrite of the same size has nothing to report, and so touches no word that all threads share. */
  private reportAndUnlock(): void {
    const { words } = this;
    const granules = ((words[SNAPSHOT_BYTES]! + GRANULE_BYTES - 1) / GRANULE_BYTES) | 0;
    if (granules !== words[REPORTED_SNAPSHOT_GRANULES]) {
      this.gauges.addSnapshotBytes((granules - words[REPORTED_SNAPSHOT_GRANULES]!) * GRANULE_BYTES);
      words[REPORTED_SNAPSHOT_GRANULES] = granules;
    }
    if (this.usedBytes !== words[REPORTED_BYTES]) this.report();
    unlock(words, LOCK);
  }

  private report(): void {
    const { gauges, heap, regionBytes, words } = this;
    gauges.addUsedBytes((this.usedBytes - words[REPORTED_BYTES]!) | 0);
    words[REPORTED_BYTES] = this.usedBytes;
    const roomy =
      words[KEYS]! <= this.keysMax &&
      heap.usedBytes <= SHARD_FILL_MAX * regionBytes &&
      heap.hasRoomFor(spareBytes(regionBytes));
    const crowding = this.changeFlag(REPORTED_CROWDED, !roomy);
    if (crowding !== 0) gauges.addCrowded(crowding);
    const gapBytes = heap.extentBytes - heap.usedBytes - words[PINNED_GAP_BYTES]!;
    const due = heap.sweeping || isWorthCompacting(this.compaction, heap.usedBytes, gapBytes);
    const fragmenting = this.changeFlag(REPORTED_FRAGMENTED, due);
    if (fragmenting !== 0) gauges.addFragmented(fragmenting);
  }

  /** Returns by how much the word has changed. */
  private changeFlag(word: number, raised: boolean): number {
    const change = Number(raised) - this.words[word]!;
    this.words[word]! += change;
    return change;
  }
}
