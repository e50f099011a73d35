// Keeps the `Tree` in step with the hash tables. It is derived from them, so it is in no digest and no
// snapshot. Only a new or a removed key touches it. A key's cell is marked once the key is in the tree.
//
// Whoever needs both locks takes the tree's first, and then the shard's.

import { lock, unlock } from '@psmr/core';
import { EntryPrefetcher } from '../memory/entry-prefetcher.js';
import type { Key, Span } from '../memory/key.js';
import type { Shard } from '../memory/shard.js';
import { NO_DIFFERENCE, positionAfter } from './key-bits.js';
import { LeafKeys } from './leaf-keys.js';
import { type Branch, EMPTY, LOCK, Tree } from './tree.js';

export class OrderedIndex {
  readonly tree: Tree;
  readonly leafKeys: LeafKeys;
  readonly prefetcher: EntryPrefetcher;
  readonly shardOf: (segment: number) => Shard;

  constructor(buffer: SharedArrayBuffer, shardOf: (segment: number) => Shard) {
    this.tree = new Tree(buffer);
    this.leafKeys = new LeafKeys(shardOf);
    this.prefetcher = new EntryPrefetcher(shardOf);
    this.shardOf = shardOf;
  }

  /** For a key that has just got an entry. */
  add(key: Key): void {
    lock(this.tree.words, LOCK);
    try {
      this.tree.insert(key, this.leafKeys);
      this.shardOf(key.segment).markOrdered(key);
    } finally {
      unlock(this.tree.words, LOCK);
    }
  }

  /** Takes a key that has an entry out of the tree and its shard in one step, so that no leaf is without its key. */
  delete(key: Key, timeMs: number): boolean {
    const shard = this.shardOf(key.segment);
    lock(this.tree.words, LOCK);
    try {
      this.tree.remove(key);
      return shard.delete(key, timeMs);
    } finally {
      unlock(this.tree.words, LOCK);
    }
  }

  /** All keys that begin with the prefix, which the command must have claimed. */
  subtree(prefix: Span): Branch {
    const { tree } = this;
    const end = positionAfter(prefix.end - prefix.at);
    lock(tree.words, LOCK);
    try {
      const top = tree.descend(tree.root, prefix, end);
      return top !== EMPTY && this.differenceFrom(top, prefix) >= end ? top : EMPTY;
    } finally {
      unlock(tree.words, LOCK);
    }
  }

  /**
   * Where the key first differs from the most similar one under `top`. The key's own bits must lead from
   * the root to `top`, or a key elsewhere with a colliding hash could be taken for that one.
   */
  differenceFrom(top: Branch, key: Span): number {
    return this.leafKeys.differenceFrom(this.tree.descend(top, key, NO_DIFFERENCE), key);
  }
}
