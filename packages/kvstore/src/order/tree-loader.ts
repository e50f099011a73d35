// Builds the tree over all the keys of a restore at once, which is several times quicker than inserting
// them. It is a binary radix sort in which each split becomes a node. Until its key has become a leaf,
// the memory of a node holds a record:
//
//   the key's tag | its entry | two bytes of the key, and its segment (10 bits) | the next three bytes
//
// These five bytes, of nine bits each, are the record's window. The sort reads an entry only when all the
// windows of a run have become equal and must move on.

import { Reader } from '@psmr/core';
import { damaged } from '../damage.js';
import type { Key, Span } from '../memory/key.js';
import { SEGMENTS } from '../memory/layout.js';
import type { Shard } from '../memory/shard.js';
import { firstDifference, NO_DIFFERENCE, nineBitsOf, positionAfter } from './key-bits.js';
import { type Branch, EMPTY, FIRST_NODE, leafAt, type Tree } from './tree.js';

const TAG = 0;
const ENTRY = 1;
const HIGH = 2;
const LOW = 3;
const SEGMENT_MASK = SEGMENTS - 1;
const WINDOW_BYTES = 5;
/** A step handles about this many records, in some tens of milliseconds. */
const STEP_RECORDS = 2 ** 20;
/** Reading an entry costs as much as handling this many records. */
const ENTRY_COST = 8;
const FETCHED_ENTRIES = 32;
/** The word of an entry in which its key begins. */
const KEY_WORD = 7;

/** A run that has been split, and whose node waits for its children. */
interface Split {
  readonly middle: number;
  readonly end: number;
  readonly windowAt: number;
  readonly position: number;
  left: Branch;
}

/** No other thread may use the store, and no entry may move, until the last step. */
export class TreeLoader {
  /** Keeps the compiler from leaving the loads of `fetch` out. */
  checksum = 0;
  private readonly tree: Tree;
  private readonly words: Int32Array;
  private readonly shardOf: (segment: number) => Shard;
  private readonly splits: Split[] = [];
  private readonly first = new Reader();
  private readonly other = new Reader();
  /** The run of records that is being sorted, and the byte of their keys at which their windows begin. */
  private start = FIRST_NODE;
  private end = FIRST_NODE;
  private windowAt = 0;
  /** While the run's windows move: the next record to fill, and how many more bytes those before it share. */
  private nextToFill: number | undefined;
  private sharedBytes = 0;
  /** What the run's keys are known to share from `windowAt` on. */
  private equalBytes = WINDOW_BYTES;

  /** The tree must be empty. */
  constructor(tree: Tree, shardOf: (segment: number) => Shard) {
    this.tree = tree;
    this.words = tree.words;
    this.shardOf = shardOf;
  }

  add(key: Key, entry: number): void {
    const record = this.tree.allocate();
    this.words[4 * record + TAG] = key.tag;
    this.words[4 * record + ENTRY] = entry;
    this.setWindow(record, key.segment, key);
    this.end = record + 1;
  }

  /** Returns whether more is left to do. */
  step(): boolean {
    for (let left = STEP_RECORDS; left > 0 && this.start < this.end; ) {
      const count = this.end - this.start;
      if (this.nextToFill !== undefined) {
        left -= ENTRY_COST * this.fillWindows(this.nextToFill);
      } else {
        left -= count;
        if (count > 1) this.split();
        else this.takeLeaf();
      }
    }
    return this.start < this.end;
  }

  private split(): void {
    const { words, start, end, windowAt } = this;
    let high = 0;
    let low = 0;
    for (let at = 4 * start + 4; at < 4 * end; at += 4) {
      high |= words[at + HIGH]! ^ words[at + HIGH - 4]!;
      low |= words[at + LOW]! ^ words[at + LOW - 4]!;
    }
    high &= ~SEGMENT_MASK;
    if ((high | low) === 0) {
      this.windowAt += this.equalBytes;
      this.nextToFill = start;
      this.sharedBytes = NO_DIFFERENCE;
      return;
    }
    const shift = 31 - Math.clz32(high || low);
    // Of the window's 45 bits, the first is bit 27 of one word, and the last is bit 0 of the other.
    const bit = high === 0 ? 44 - shift : 27 - shift;
    const position = positionAfter(windowAt + ((bit / 9) | 0)) + (bit % 9);
    const middle = this.partition(high === 0 ? LOW : HIGH, shift);
    this.splits.push({ middle, end, windowAt, position, left: EMPTY });
    this.end = middle;
    this.equalBytes = WINDOW_BYTES;
  }

  /** Moves the records with a 0 in this bit to the front. It swaps every time, as a branch would be guessed wrong. */
  private partition(word: number, shift: number): number {
    const { words, start, end } = this;
    let middle = 4 * start;
    for (let at = middle; at < 4 * end; at += 4) {
      const isZero = (~words[at + word]! >>> shift) & 1;
      swap(words, at + TAG, middle + TAG);
      swap(words, at + ENTRY, middle + ENTRY);
      swap(words, at + HIGH, middle + HIGH);
      swap(words, at + LOW, middle + LOW);
      middle += isZero << 2;
    }
    return middle >> 2;
  }

  /** Also ends each split of which this is the last leaf. Its node takes a record that has been used up. */
  private takeLeaf(): void {
    const { words, splits, start, tree } = this;
    let branch = leafAt(words[4 * start + HIGH]! & SEGMENT_MASK, words[4 * start + TAG]!);
    let split = splits.at(-1);
    for (; split && split.left !== EMPTY; split = splits.at(-1)) {
      tree.setNode(split.middle - 1, split.position, split.left, branch);
      branch = split.middle - 1;
      splits.pop();
    }
    this.start++;
    this.equalBytes = WINDOW_BYTES;
    if (!split) {
      tree.plant(branch, start);
      return;
    }
    split.left = branch;
    this.end = split.end;
    this.windowAt = split.windowAt;
  }

  /** Returns how many it has filled. */
  private fillWindows(from: number): number {
    const { words, first, other } = this;
    const to = Math.min(this.end, from + STEP_RECORDS / ENTRY_COST);
    this.restOfKey(this.start, first);
    for (let record = from; record < to; record++) {
      if ((record - from) % FETCHED_ENTRIES === 0)
        this.fetch(record, Math.min(to, record + FETCHED_ENTRIES));
      this.restOfKey(record, other);
      this.setWindow(record, words[4 * record + HIGH]! & SEGMENT_MASK, other);
      if (record === this.start || this.sharedBytes <= WINDOW_BYTES) continue;
      const difference = firstDifference(first, other);
      if (difference === NO_DIFFERENCE) throw damaged('the order of keys');
      this.sharedBytes = Math.min(this.sharedBytes, difference >> 4);
    }
    this.nextToFill = to < this.end ? to : undefined;
    // If the new windows are all equal too, the next move passes the whole of a long common start.
    this.equalBytes = Math.max(WINDOW_BYTES, this.sharedBytes);
    return to - from;
  }

  /** In a loop this short, the misses of the cache overlap. */
  private fetch(from: number, to: number): void {
    const { words } = this;
    for (let at = 4 * from; at < 4 * to; at += 4) {
      this.checksum ^= this.shardOf(words[at + HIGH]! & SEGMENT_MASK).touchCell(
        (words[at + ENTRY]! >> 2) + KEY_WORD,
      );
    }
  }

  private restOfKey(record: number, target: Reader): void {
    const { entries } = this.shardOf(this.words[4 * record + HIGH]! & SEGMENT_MASK);
    entries.keyBytes(this.words[4 * record + ENTRY]!, target).at += this.windowAt;
  }

  private setWindow(record: number, segment: number, bytes: Span): void {
    const { words } = this;
    words[4 * record + HIGH] =
      (nineBitsOf(bytes, 0) << 19) | (nineBitsOf(bytes, 1) << 10) | segment;
    words[4 * record + LOW] =
      (nineBitsOf(bytes, 2) << 18) | (nineBitsOf(bytes, 3) << 9) | nineBitsOf(bytes, 4);
  }
}

function swap(words: Int32Array, a: number, b: number): void {
  const moved = words[a]!;
  words[a] = words[b]!;
  words[b] = moved;
}
