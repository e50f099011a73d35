import type { LogPosition, StateSummary } from '@psmr/core';
import type { Keyspace } from './keyspace.js';
import { Found } from './memory/entries.js';
import { Gauges } from './memory/gauges.js';
import { Key, type Span } from './memory/key.js';
import { type Layout, SEGMENTS } from './memory/layout.js';
import { Listing } from './memory/listing.js';
import { isAfter, Removals } from './memory/removals.js';
import { NO_ENTRY, Shard, type Totals } from './memory/shard.js';

/** One thread's handle on the shared state. */
export class Store implements Keyspace {
  readonly gauges: Gauges;
  readonly removals: Removals;
  /** That of the command being run. */
  position: LogPosition = { timeMs: 0, slot: 0, offset: 0 };
  private readonly shards: readonly Shard[];
  private readonly segmentBitsPerShard: number;
  private readonly found = new Found();

  constructor(layout: Layout) {
    this.gauges = new Gauges(layout.gauges);
    this.removals = new Removals(layout.removals);
    this.shards = layout.regions.map((_, index) => new Shard(layout, index, this.gauges));
    this.segmentBitsPerShard = Math.log2(SEGMENTS / this.shards.length) | 0;
  }

  shardOf(segment: number): Shard {
    return this.shards[segment >> this.segmentBitsPerShard]!;
  }

  get(key: Key): Found | undefined {
    const shard = this.shardOf(key.segment);
    const entry = shard.find(key);
    if (entry === NO_ENTRY || shard.entries.isExpired(entry, this.position.timeMs)) {
      return undefined;
    }
    return shard.entries.load(entry, this.found);
  }

  put(key: Key, value: Span, deadlineMs: number): void {
    this.shardOf(key.segment).put(key, value, deadlineMs, this.position);
  }

  delete(key: Key): boolean {
    return this.shardOf(key.segment).delete(key, this.position.timeMs);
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
      for (const segment of due) {
        const shard = this.shardOf(segment);
        shard.delete(shard.entries.keyInto(shard.earliestEntry(segment), key), timeMs);
      }
      removed += due.length;
    }
    this.gauges.setDueMs(Math.min(...segments.map(deadlineOf)));
    return removed;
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
        this.delete(shard.entries.keyInto(listing.entry(i), key));
      }
    }
    this.gauges.setDueMs(Infinity);
  }

  /** Only while no command runs. */
  summary(): StateSummary {
    const totals: Totals = { keys: 0, digestLow: 0, digestHigh: 0 };
    for (const shard of this.shards) shard.addTo(totals);
    const hex = (word: number): string => word.toString(16).padStart(8, '0');
    return { keys: totals.keys, digest: hex(totals.digestHigh) + hex(totals.digestLow) };
  }

  /** Empties the store. Only while no command runs and no snapshot is open. */
  reset(): void {
    this.gauges.reset();
    this.removals.reset();
    for (const shard of this.shards) shard.reset();
  }
}
