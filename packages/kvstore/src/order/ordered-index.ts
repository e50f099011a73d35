// Keeps the `Tree` in step with the hash tables. It is derived from them, so it is in no digest and no
// snapshot. Only a new or a removed key touches it. A key's cell is marked once the key is in the tree.
//
// A restore leaves the tree empty, so that it takes no longer for it. The keys are then added a few at a
// time in the background, and the first command that needs their order adds the rest.
//
// Whoever needs both locks takes the tree's first, and then the shard's.

import { lock, Reader, unlock, Writer } from '@psmr/core';
import { Key, type Span } from '../memory/key.js';
import { SEGMENTS } from '../memory/layout.js';
import type { Shard } from '../memory/shard.js';
import { NO_DIFFERENCE, positionAfter } from './key-bits.js';
import { LeafKeys } from './leaf-keys.js';
import { type Branch, EMPTY, LOCK, NEXT_SEGMENT, Tree } from './tree.js';

/** The most keys that are added in one hold of the lock. */
const STEP_KEYS = 256;
const PAUSE_MS = 0.02;
const neverSignalled = new Int32Array(new SharedArrayBuffer(4));

export class OrderedIndex {
  readonly tree: Tree;
  readonly leafKeys: LeafKeys;
  readonly shardOf: (segment: number) => Shard;
  private readonly unordered = new Writer();
  /** The cell at which this thread goes on with the segment that is being added. */
  private nextCell = 0;

  constructor(buffer: SharedArrayBuffer, shardOf: (segment: number) => Shard) {
    this.tree = new Tree(buffer);
    this.leafKeys = new LeafKeys(shardOf);
    this.shardOf = shardOf;
  }

  /** Every key is in the tree, or is being put by a command that will add it. */
  get complete(): boolean {
    return Atomics.load(this.tree.words, NEXT_SEGMENT) === SEGMENTS;
  }

  /** Only while no other thread uses the store. */
  reset(): void {
    this.tree.reset();
    this.tree.words[NEXT_SEGMENT] = SEGMENTS;
  }

  /** Call it once a restore has put its last key, since `catchUp` never returns to a segment. */
  beginCatchUp(): void {
    Atomics.store(this.tree.words, NEXT_SEGMENT, 0);
  }

  /** For a key that has just got an entry. */
  add(key: Key): void {
    lock(this.tree.words, LOCK);
    try {
      this.link(key);
    } finally {
      unlock(this.tree.words, LOCK);
    }
  }

  /** Takes the key out of the tree and its shard in one step, so that no leaf is without its key. */
  delete(key: Key, timeMs: number): boolean {
    const shard = this.shardOf(key.segment);
    lock(this.tree.words, LOCK);
    try {
      if (shard.isOrdered(key)) this.tree.remove(key);
      return shard.delete(key, timeMs);
    } finally {
      unlock(this.tree.words, LOCK);
    }
  }

  /** All keys that begin with the prefix, which the command must have claimed. */
  subtree(prefix: Span): Branch {
    const { tree } = this;
    // The lock is not fair, and without the pause the main thread might never get it.
    while (this.catchUp(STEP_KEYS)) Atomics.wait(neverSignalled, 0, 0, PAUSE_MS);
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

  /** Adds about this many of the keys that a restore brought. Returns whether more are left. */
  catchUp(keys: number): boolean {
    const { words } = this.tree;
    for (let left = keys; left > 0 && !this.complete; ) {
      lock(words, LOCK);
      try {
        if (words[NEXT_SEGMENT] !== SEGMENTS) left -= this.addSomeOf(words[NEXT_SEGMENT]!);
      } finally {
        unlock(words, LOCK);
      }
    }
    return !this.complete;
  }

  /** Keys move within a table between steps, so a segment is done only when a whole pass finds none. */
  private addSomeOf(segment: number): number {
    const { unordered, nextCell: firstCell } = this;
    unordered.reset();
    this.nextCell = this.shardOf(segment).listUnordered(segment, firstCell, STEP_KEYS, unordered);
    const key = new Key();
    let count = 0;
    for (const list = new Reader(unordered.written()); !list.done; count++)
      this.link(key.read(list));
    if (firstCell === 0 && this.nextCell === 0)
      Atomics.store(this.tree.words, NEXT_SEGMENT, segment + 1);
    return count;
  }

  private link(key: Key): void {
    const { root } = this.tree;
    const position = root === EMPTY ? 0 : this.differenceFrom(root, key);
    // A new key can be added by `catchUp` before its own command gets here.
    if (position === NO_DIFFERENCE) return;
    this.tree.insert(key, position);
    this.shardOf(key.segment).markOrdered(key);
  }
}
