import type { Cursor } from '../keyspace.js';
import { type Entries, Found } from '../memory/entries.js';
import { Key, type Span } from '../memory/key.js';
import { NO_ENTRY } from '../memory/shard.js';
import { bitOf, compareKeys, NO_DIFFERENCE } from './key-bits.js';
import type { KeyRange } from './key-range.js';
import type { OrderedIndex } from './ordered-index.js';
import { type Branch, EMPTY, segmentOf, tagOf } from './tree.js';

const LEAVES_MAX = 32;

/** Walks the keys of a range in order. Nothing in the range's prefix may change meanwhile. */
export class StoreCursor implements Cursor {
  readonly key = new Key();
  private readonly index: OrderedIndex;
  private readonly range: KeyRange;
  private readonly timeMs: number;
  /** The side of a node that is walked first: 0 forwards, and 1 in reverse. */
  private readonly near: number;
  /** The subtrees that are still to come, with the next one last. */
  private readonly ahead: Branch[] = [];
  private readonly leaves: Branch[] = [];
  private leafCount = 0;
  private nextLeaf = 0;
  private readonly found = new Found();
  private entries: Entries | undefined;
  private entry = 0;

  constructor(index: OrderedIndex, range: KeyRange, reverse: boolean, timeMs: number) {
    this.index = index;
    this.range = range;
    this.timeMs = timeMs;
    this.near = reverse ? 1 : 0;
    const top = index.subtree(range.prefix);
    const start = reverse ? range.to : range.from;
    if (top === EMPTY) return;
    // A `to` that is outside the prefix lies beyond all its keys, and `seek` could not place it.
    if (start && range.isInPrefix(start)) this.seek(top, start);
    else this.ahead.push(top);
  }

  step(): boolean {
    const { near, range, key } = this;
    if (this.nextLeaf === this.leafCount && !this.gatherLeaves()) return false;
    const leaf = this.leaves[this.nextLeaf++]!;
    const shard = this.index.shardOf(segmentOf(leaf));
    this.entry = shard.soleEntry(segmentOf(leaf), tagOf(leaf));
    if (this.entry === NO_ENTRY) {
      const { leafKeys } = this.index;
      const last = this.entries ? key : near === 0 ? range.from : range.to;
      leafKeys.chooseNext(leaf, last, 1 - 2 * near, last === range.from);
      this.entry = leafKeys.entry;
    }
    this.entries = shard.entries;
    this.entries.checkedKey(this.entry, tagOf(leaf), key);
    // The walk began at the near end.
    return near === 1
      ? compareKeys(key, range.from) >= 0
      : !range.to || compareKeys(key, range.to) < 0;
  }

  peek(): Found | undefined {
    const { entries, entry } = this;
    return !entries || entries.isExpired(entry, this.timeMs)
      ? undefined
      : entries.load(entry, this.found);
  }

  get(): Found | undefined {
    const found = this.peek();
    if (found) this.entries?.verify(this.entry, this.key, found);
    return found;
  }

  /** Walks on through the tree, and has the entries of the next leaves fetched together. */
  private gatherLeaves(): boolean {
    const { ahead, near, leaves } = this;
    const { tree, prefetcher } = this.index;
    // Many ranges end soon, so the runs begin short.
    const countMax = Math.min(4 + 2 * this.leafCount, LEAVES_MAX);
    let count = 0;
    for (; count < countMax && ahead.length > 0; count++) {
      let branch = ahead.pop()!;
      for (; branch > 0; branch = tree.child(branch, near)) {
        tree.position(branch);
        ahead.push(tree.child(branch, 1 - near));
      }
      leaves[count] = branch;
      prefetcher.aim(count, segmentOf(branch), tagOf(branch));
    }
    prefetcher.fetch(count);
    this.leafCount = count;
    this.nextLeaf = 0;
    return count > 0;
  }

  /** Goes down to where `start`, which has the prefix, is or would be, and keeps all that lies beyond it. */
  private seek(top: Branch, start: Span): void {
    const { ahead, near, index } = this;
    const difference = index.differenceFrom(top, start);
    let branch = top;
    while (branch > 0) {
      const position = index.tree.position(branch);
      if (position > difference) break;
      const side = bitOf(start, position);
      if (side === near) ahead.push(index.tree.child(branch, 1 - near));
      branch = index.tree.child(branch, side);
    }
    // What is left is `start` itself, which only `from` includes, or lies wholly on one side of it.
    const side = difference === NO_DIFFERENCE ? 0 : bitOf(start, difference);
    if (side === near) ahead.push(branch);
  }
}
