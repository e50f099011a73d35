import type { LogPosition, Publisher, StateSummary } from '@psmr/core';
import type { Cursor, Keyspace } from './keyspace.js';
import { NEVER, Totals } from './memory/checksum.js';
import { Found } from './memory/entries.js';
import { Gauges } from './memory/gauges.js';
import { Key, type Span } from './memory/key.js';
import { type Layout, SEGMENTS } from './memory/layout.js';
import { Listing } from './memory/listing.js';
import { isAfter, Removals } from './memory/removals.js';
import { NO_ENTRY, Shard } from './memory/shard.js';
import type { KeyRange } from './order/key-range.js';
import { OrderedIndex } from './order/ordered-index.js';
import { StoreCursor } from './order/store-cursor.js';

const LONG_VALUE_BYTES = 4096;

/** One thread's handle on the shared state. */
export class Store implements Keyspace {
  readonly gauges: Gauges;
  readonly removals: Removals;
  /** That of the command being run. */
  position: LogPosition = { timeMs: 0, slot: 0, offset: 0 };
  /** Hears of each key that the command puts or removes. */
  private events: Publisher | undefined = undefined;
  /** A restore holds on to the addresses of entries, so none may move meanwhile. */
  restoring = false;
  readonly shards: readonly Shard[];
  readonly order: OrderedIndex;
  private readonly segmentBitsPerShard: number;
  private readonly found = new Found();
  /** The long values that this command has verified, so that reading one again costs nothing. */
  private readonly verified = new Set<number>();

  constructor(layout: Layout) {
    this.gauges = new Gauges(layout.gauges);
    this.removals = new Removals(layout.removals);
    this.shards = layout.regions.map((_, index) => new Shard(layout, index, this.gauges));
    this.segmentBitsPerShard = Math.log2(SEGMENTS / this.shards.length) | 0;
    this.order = new OrderedIndex(layout.order, (segment) => this.shardOf(segment));
  }

  beginCommand(position: LogPosition, events?: Publisher): void {
    this.events = events;
    this.position = position;
    if (this.verified.size > 0) this.verified.clear();
  }

  shardOf(segment: number): Shard {
    return this.shards[segment >> this.segmentBitsPerShard]!;
  }

  get(key: Key): Found | undefined {
    return this.read(key, true);
  }

  peek(key: Key): Found | undefined {
    return this.read(key, false);
  }

  put(key: Key, value: Span, deadlineMs: number): void {
    this.events?.publishFrom(key, value);
    if (this.shardOf(key.segment).put(key, value, deadlineMs, this.position)) this.order.add(key);
  }

  delete(key: Key): boolean {
    if (this.shardOf(key.segment).find(key) === NO_ENTRY) return false;
    this.events?.publishFrom(key, undefined);
    return this.order.delete(key, this.position.timeMs);
  }

  /** For a key that one command has put and then removed. Redis's `WATCH` counts that as a write. */
  leaveTrace(key: Key): void {
    this.shardOf(key.segment).leaveTrace(key, this.position);
  }

  /** Gives an entry, expired or not, another deadline. It keeps its revision, and watchers see nothing. */
  moveDeadline(key: Key, move: (deadlineMs: number) => number): void {
    const { found } = this;
    const shard = this.shardOf(key.segment);
    const entry = shard.find(key);
    if (entry === NO_ENTRY || shard.entries.load(entry, found).deadlineMs === NEVER) return;
    shard.entries.verify(entry, key, found);
    shard.put(key, found.value, Math.max(move(found.deadlineMs), NEVER + 1), found);
  }

  cursor(range: KeyRange, reverse: boolean): Cursor {
    return new StoreCursor(this.order, range, reverse, this.position.timeMs);
  }

  /**
   * Removes up to `keysMax` expired keys and returns how many. Only for a barrier. It goes round the
   * segments, taking the earliest key of each, so the choice depends on the state alone.
   */
  reclaim(keysMax: number): number {
    const { timeMs } = this.position;
    const key = new Key();
    const deadlineOf = (segment: number): number =>
      this.shardOf(segment).earliestDeadlineMs(segment);
    const segments = Array.from({ length: SEGMENTS }, (_, segment) => segment);
    let removed = 0;
    let due = segments;
    while (due.length > 0 && removed < keysMax) {
      due = due.filter((segment) => deadlineOf(segment) <= timeMs).slice(0, keysMax - removed);
      for (const segment of due) this.delete(this.shardOf(segment).earliestKey(segment, key));
      removed += due.length;
    }
    this.gauges.setDueMs(Math.min(...segments.map(deadlineOf)));
    return removed;
  }

  /** Moves every deadline earlier. Only for a barrier. */
  rewind(byMs: number): void {
    const earlier = (deadlineMs: number): number => deadlineMs - byMs;
    const key = new Key();
    const listing = new Listing();
    let dueMs = Infinity;
    for (let segment = 0; segment < SEGMENTS; segment++) {
      const shard = this.shardOf(segment);
      if (shard.earliestDeadlineMs(segment) === Infinity) continue;
      shard.list(segment, 0, listing);
      for (let i = 0; i < listing.count; i++) {
        this.moveDeadline(shard.entries.checkedKey(listing.entry(i), listing.tag(i), key), earlier);
      }
      dueMs = Math.min(dueMs, shard.earliestDeadlineMs(segment));
    }
    this.gauges.setDueMs(dueMs);
  }

  /**
   * Whether the key may have been put after that log position, even if it has since gone. It is
   * exact for a key that has an entry; to ask about one that may have none takes a barrier.
   */
  mayBeWrittenAfter(key: Key, slot: number, offset: number): boolean {
    const shard = this.shardOf(key.segment);
    const entry = shard.find(key);
    if (entry === NO_ENTRY) return this.removals.hasAfter(key, slot, offset);
    return isAfter(shard.entries.slot(entry), shard.entries.offset(entry), slot, offset);
  }

  /** The number of keys that have not expired. Only for a barrier. */
  count(): number {
    let count = this.summary().keys;
    for (let segment = 0; segment < SEGMENTS; segment++) {
      count -= this.shardOf(segment).countExpired(segment, this.position.timeMs);
    }
    return count;
  }

  /** Deletes each key in turn, so an open snapshot keeps what it is owed. Only for a barrier. */
  clear(): void {
    const key = new Key();
    const listing = new Listing();
    for (let segment = 0; segment < SEGMENTS; segment++) {
      const shard = this.shardOf(segment);
      shard.list(segment, 0, listing);
      for (let i = 0; i < listing.count; i++) {
        this.delete(shard.entries.checkedKey(listing.entry(i), listing.tag(i), key));
      }
    }
    this.gauges.setDueMs(Infinity);
  }

  /** Only while no command runs. */
  summary(): StateSummary {
    const totals = new Totals();
    for (const shard of this.shards) shard.addTo(totals);
    return { keys: totals.keys, digest: totals.digest };
  }

  /** Empties the store. Only while no command runs and no snapshot is open. */
  reset(): void {
    this.order.tree.reset();
    this.gauges.reset();
    this.removals.reset();
    for (const shard of this.shards) shard.reset();
  }

  private read(key: Key, verifyValue: boolean): Found | undefined {
    const shard = this.shardOf(key.segment);
    const { entries } = shard;
    const entry = shard.find(key);
    if (entry === NO_ENTRY || entries.isExpired(entry, this.position.timeMs)) return undefined;
    const found = entries.load(entry, this.found);
    if (!verifyValue) return found;
    if (found.value.end - found.value.at >= LONG_VALUE_BYTES) {
      const id = entry * this.shards.length + shard.index;
      if (this.verified.has(id)) return found;
      this.verified.add(id);
    }
    entries.verify(entry, key, found);
    return found;
  }
}
