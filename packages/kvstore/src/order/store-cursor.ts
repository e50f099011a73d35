import type { Cursor } from '../keyspace.js';
import { type Entries, Found } from '../memory/entries.js';
import { Key, type Span } from '../memory/key.js';
import { bitOf, NO_DIFFERENCE } from './key-bits.js';
import type { KeyRange } from './key-range.js';
import type { OrderedIndex } from './ordered-index.js';
import { type Branch, EMPTY, segmentOf, tagOf } from './tree.js';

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
    const { ahead, near, range } = this;
    const { tree, leafKeys } = this.index;
    let branch = ahead.pop() ?? EMPTY;
    if (branch === EMPTY) return false;
    for (; branch > 0; branch = tree.child(branch, near)) {
      tree.position(branch);
      ahead.push(tree.child(branch, 1 - near));
    }
    const last = this.entries ? this.key : near === 0 ? range.from : range.to;
    leafKeys.chooseNext(branch, last, 1 - 2 * near, last === range.from);
    this.entries = this.index.shardOf(segmentOf(branch)).entries;
    this.entry = leafKeys.entry;
    this.entries.checkedKey(this.entry, tagOf(branch), this.key);
    return range.has(this.key);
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
