// A look-up misses the processor's cache twice, at the table and at the entry, and the second miss waits for
// the first. But loads that stand close together and do not depend on each other wait at the same time. So
// this takes one step for many keys in each short loop. It takes no lock, because nothing that it reads is used.

import type { Shard } from './shard.js';

export const PREFETCHED_KEYS_MAX = 64;

export class EntryPrefetcher {
  /** Keeps the compiler from leaving the loads out. */
  checksum = 0;
  private readonly shardOf: (segment: number) => Shard;
  private readonly shards: Shard[] = [];
  private readonly tags = new Int32Array(PREFETCHED_KEYS_MAX);
  /** For each key first its home cell, and then its entry. */
  private readonly places = new Int32Array(PREFETCHED_KEYS_MAX);

  constructor(shardOf: (segment: number) => Shard) {
    this.shardOf = shardOf;
  }

  aim(index: number, segment: number, tag: number): void {
    const shard = this.shardOf(segment);
    this.shards[index] = shard;
    this.tags[index] = tag;
    this.places[index] = shard.homeCell(segment, tag);
  }

  /** Fetches the first so many that have been aimed at. */
  fetch(count: number): void {
    const { shards, tags, places } = this;
    let checksum = 0;
    for (let i = 0; i < count; i++) checksum ^= shards[i]!.touchCell(places[i]!);
    for (let i = 0; i < count; i++) places[i] = shards[i]!.guessEntry(places[i]!, tags[i]!);
    for (let i = 0; i < count; i++) checksum ^= shards[i]!.touchEntry(places[i]!);
    this.checksum = checksum;
  }

  /** After `fetch`. */
  seemsAbsent(index: number): boolean {
    return this.places[index] === 0;
  }
}
