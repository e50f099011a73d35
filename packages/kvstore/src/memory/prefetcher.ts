// A look-up misses the processor's cache twice, at the table and at the entry, and waits for each in
// turn. Loads that stand close together and do not depend on each other wait at the same time. So this
// gathers the keys of the coming commands, and reads their cells in one short loop and their entries in
// another. It takes no lock, because nothing that it reads is used.

import type { Reader } from '@psmr/core';
import { Key } from './key.js';
import type { Shard } from './shard.js';

const KEYS_MAX = 64;
/** With fewer, there are too few misses to overlap. */
const KEYS_MIN = 4;

export class Prefetcher {
  /** How many keys have been added and not fetched. */
  count = 0;
  /** Keeps the compiler from leaving the loads out. */
  checksum = 0;
  private readonly shardOf: (segment: number) => Shard;
  private readonly key = new Key();
  private readonly shards: Shard[] = [];
  private readonly tags = new Int32Array(KEYS_MAX);
  /** For each key first its home cell, and then its entry. */
  private readonly places = new Int32Array(KEYS_MAX);

  constructor(shardOf: (segment: number) => Shard) {
    this.shardOf = shardOf;
  }

  /** Takes the next `bin` of `input` as a key. */
  add(input: Reader): void {
    const { segment, tag } = this.key.read(input);
    const shard = this.shardOf(segment);
    this.shards[this.count] = shard;
    this.tags[this.count] = tag;
    this.places[this.count] = shard.homeCell(segment, tag);
    if (++this.count === KEYS_MAX) this.fetch();
  }

  fetch(): void {
    const { count, shards, tags, places } = this;
    this.count = 0;
    if (count < KEYS_MIN) return;
    let checksum = 0;
    for (let i = 0; i < count; i++) checksum ^= shards[i]!.touchCell(places[i]!);
    for (let i = 0; i < count; i++) places[i] = shards[i]!.guessEntry(places[i]!, tags[i]!);
    for (let i = 0; i < count; i++) checksum ^= shards[i]!.touchEntry(places[i]!);
    this.checksum = checksum;
  }
}
