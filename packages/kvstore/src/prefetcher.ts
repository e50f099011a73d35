// Gathers the keys of the coming commands, and fetches their memory together. A new key misses the cache at
// most levels of the ordered index too, so those are fetched in the same way, one level for all keys at a time.

import type { Reader } from '@psmr/core';
import { EntryPrefetcher, PREFETCHED_KEYS_MAX as KEYS_MAX } from './memory/entry-prefetcher.js';
import { Key } from './memory/key.js';
import { SEGMENTS } from './memory/layout.js';
import { ROOT_LINK, segmentOf, tagOf } from './order/tree.js';
import type { Store } from './store.js';

/** With fewer, there are too few misses to overlap. */
const KEYS_MIN = 4;
const LEVELS_MAX = 48;

export class Prefetcher {
  /** How many keys have been added and not fetched. */
  count = 0;
  private readonly store: Store;
  private readonly entries: EntryPrefetcher;
  private readonly keys = Array.from({ length: KEYS_MAX }, () => new Key());
  private readonly written = new Uint8Array(KEYS_MAX);
  /** The keys that seem to be new, and how far down the tree each has got. */
  private readonly newKeys: Key[] = [];
  private readonly links = new Int32Array(KEYS_MAX);

  constructor(store: Store) {
    this.store = store;
    this.entries = new EntryPrefetcher(store.order.shardOf);
  }

  /** Takes the next `bin` of `input` as a key. */
  add(input: Reader, written: boolean): void {
    const { segment, tag } = this.keys[this.count]!.read(input);
    this.written[this.count] = written ? 1 : 0;
    this.entries.aim(this.count, segment, tag);
    if (++this.count === KEYS_MAX) this.fetch();
  }

  fetch(): void {
    const { count } = this;
    this.count = 0;
    if (count < KEYS_MIN) return;
    const { entries } = this;
    entries.fetch(count);
    let newCount = 0;
    for (let i = 0; i < count; i++) {
      if (entries.seemsAbsent(i) && this.written[i] === 1) this.newKeys[newCount++] = this.keys[i]!;
    }
    if (newCount >= KEYS_MIN) this.fetchPaths(newCount);
  }

  /** A new key is compared with the one at the end of its path, so that entry is fetched too. */
  private fetchPaths(count: number): void {
    const { newKeys, links, entries } = this;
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
      if (leaf < 0) entries.aim(leaves++, segmentOf(leaf) & (SEGMENTS - 1), tagOf(leaf));
    }
    entries.fetch(leaves);
  }
}
