// A look-up misses the processor's cache twice, at the table and at the entry, and a new key misses it at
// most levels of the ordered index. Each miss waits for the one before. But loads that stand close together
// and do not depend on each other wait at the same time. So this gathers the keys of the coming commands,
// and takes one step for all of them in each short loop. It takes no lock, because nothing that it reads is used.

import type { Reader } from '@psmr/core';
import { Key } from './memory/key.js';
import { SEGMENTS } from './memory/layout.js';
import type { Shard } from './memory/shard.js';
import { ROOT_LINK, segmentOf, tagOf } from './order/tree.js';
import type { Store } from './store.js';

const KEYS_MAX = 64;
/** With fewer, there are too few misses to overlap. */
const KEYS_MIN = 4;
const LEVELS_MAX = 48;

export class Prefetcher {
  /** How many keys have been added and not fetched. */
  count = 0;
  /** Keeps the compiler from leaving the loads out. */
  checksum = 0;
  private readonly store: Store;
  private readonly keys = Array.from({ length: KEYS_MAX }, () => new Key());
  private readonly written = new Uint8Array(KEYS_MAX);
  private readonly shards: Shard[] = [];
  private readonly tags = new Int32Array(KEYS_MAX);
  /** For each key first its home cell, and then its entry. */
  private readonly places = new Int32Array(KEYS_MAX);
  /** The keys that seem to be new, and how far down the tree each has got. */
  private readonly newKeys: Key[] = [];
  private readonly links = new Int32Array(KEYS_MAX);

  constructor(store: Store) {
    this.store = store;
  }

  /** Takes the next `bin` of `input` as a key. */
  add(input: Reader, written: boolean): void {
    const { segment, tag } = this.keys[this.count]!.read(input);
    this.written[this.count] = written ? 1 : 0;
    this.aim(this.count, segment, tag);
    if (++this.count === KEYS_MAX) this.fetch();
  }

  fetch(): void {
    const { count } = this;
    this.count = 0;
    if (count < KEYS_MIN) return;
    this.fetchEntries(count);
    let newCount = 0;
    for (let i = 0; i < count; i++) {
      if (this.places[i] === 0 && this.written[i] === 1) this.newKeys[newCount++] = this.keys[i]!;
    }
    if (newCount >= KEYS_MIN) this.fetchPaths(newCount);
  }

  private aim(index: number, segment: number, tag: number): void {
    const shard = this.store.shardOf(segment);
    this.shards[index] = shard;
    this.tags[index] = tag;
    this.places[index] = shard.homeCell(segment, tag);
  }

  private fetchEntries(count: number): void {
    const { shards, tags, places } = this;
    let checksum = 0;
    for (let i = 0; i < count; i++) checksum ^= shards[i]!.touchCell(places[i]!);
    for (let i = 0; i < count; i++) places[i] = shards[i]!.guessEntry(places[i]!, tags[i]!);
    for (let i = 0; i < count; i++) checksum ^= shards[i]!.touchEntry(places[i]!);
    this.checksum = checksum;
  }

  /** A new key is compared with the one at the end of its path, so that entry is fetched too. */
  private fetchPaths(count: number): void {
    const { newKeys, links } = this;
    const { tree } = this.store.order;
    links.fill(ROOT_LINK, 0, count);
    for (let level = 0, moving = true; moving && level < LEVELS_MAX; level++) {
      moving = false;
      for (let i = 0; i < count; i++) {
        const node = tree.nodeAt(links[i]!);
        if (node === 0) continue;
        links[i] = tree.guessLink(node, newKeys[i]!);
        moving = true;
      }
    }
    let leaves = 0;
    for (let i = 0; i < count; i++) {
      const leaf = tree.branchAt(links[i]!);
      if (leaf < 0) this.aim(leaves++, segmentOf(leaf) & (SEGMENTS - 1), tagOf(leaf));
    }
    this.fetchEntries(leaves);
  }
}
