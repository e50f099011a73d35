// A crit-bit tree in shared memory. A node holds the position of the first bit in which the keys below it
// differ, and has a child for each value of that bit. No key is stored: a leaf is only the segment and
// tag under which the hash tables file one. So the tree takes 16 bytes for each key, however long keys
// are, and does not care that entries move.
//
//   record 0    the lock | the first free node | the number of nodes ever used | the next segment to index
//   record 1    its first child is the root
//   a node      position (20 bits) and parity (12) | two children's numbers or tags | their two segments
//
// Only the holder of the lock changes the tree. Whoever has claimed a prefix may read the subtree of that
// prefix without the lock, because a key outside the prefix is put in or taken out above that subtree.

import { PsmrError } from '@psmr/core';
import { damaged } from '../damage.js';
import type { Key, Span } from '../memory/key.js';
import { ORDER_BYTES } from '../memory/layout.js';
import { bitOf } from './key-bits.js';

export const LOCK = 0;
const FREE = 1;
const USED = 2;
export const NEXT_SEGMENT = 3;

const ANCHOR = 1;
const FIRST_NODE = 2;
const POSITION_BITS = 20;
const POSITION_MASK = (1 << POSITION_BITS) - 1;
const IS_LEAF = 0x8000;

/** A child: a node's number, or a negative number for a leaf, or `EMPTY`. */
export type Branch = number;
export const EMPTY: Branch = 0;

const leafAt = (segment: number, tag: number): Branch => -1 - segment * 2 ** 32 - (tag >>> 0);
export const segmentOf = (leaf: Branch): number => ((-1 - leaf) / 2 ** 32) | 0;
export const tagOf = (leaf: Branch): number => (-1 - leaf) | 0;

export class Tree {
  readonly words: Int32Array;

  constructor(buffer: SharedArrayBuffer) {
    this.words = new Int32Array(buffer);
  }

  get root(): Branch {
    this.position(ANCHOR);
    return this.child(ANCHOR, 0);
  }

  get touchedBytes(): number {
    return this.words[USED]! * ORDER_BYTES;
  }

  /** Only while no other thread uses the store. */
  reset(): void {
    this.words.fill(0, 0, 4 * FIRST_NODE);
  }

  /** Checks the whole node, so call it before `child`. Any one flipped bit is found. */
  position(node: Branch): number {
    const first = this.words[4 * node]!;
    const position = first & POSITION_MASK;
    if (first >>> POSITION_BITS !== this.parity(node, position)) throw damaged('the order of keys');
    return position;
  }

  child(node: Branch, side: number): Branch {
    const low = this.words[4 * node + 1 + side]!;
    const high = (this.words[4 * node + 3]! >>> (side << 4)) & 0xffff;
    return high === 0 ? low : leafAt(high ^ IS_LEAF, low);
  }

  /** Follows the key's bits down from `top`, to a leaf or to the first node at `positionMin` or beyond. */
  descend(top: Branch, key: Span, positionMin: number): Branch {
    let branch = top;
    while (branch > 0) {
      const position = this.position(branch);
      if (position >= positionMin) break;
      branch = this.child(branch, bitOf(key, position));
    }
    return branch;
  }

  /** `position` is where the key first differs from the most similar one in the tree, if there is one. */
  insert(key: Key, position: number): void {
    let parent = ANCHOR;
    let side = 0;
    let below = this.root;
    while (below > 0) {
      const own = this.position(below);
      if (own > position) break;
      parent = below;
      side = bitOf(key, own);
      below = this.child(parent, side);
    }
    let branch = leafAt(key.segment, key.tag);
    if (below !== EMPTY) {
      const node = this.allocate();
      const bit = bitOf(key, position);
      this.words[4 * node] = position;
      this.setChild(node, bit, branch);
      this.setChild(node, 1 - bit, below);
      branch = node;
    }
    this.setChild(parent, side, branch);
  }

  /** The key must be in the tree. */
  remove(key: Key): void {
    let grandparent = ANCHOR;
    let parentSide = 0;
    let parent = ANCHOR;
    let side = 0;
    let branch = this.root;
    while (branch > 0) {
      grandparent = parent;
      parentSide = side;
      parent = branch;
      side = bitOf(key, this.position(parent));
      branch = this.child(parent, side);
    }
    if (branch !== leafAt(key.segment, key.tag)) throw damaged('the order of keys');
    this.setChild(
      grandparent,
      parentSide,
      parent === ANCHOR ? EMPTY : this.child(parent, 1 - side),
    );
    if (parent === ANCHOR) return;
    this.setChild(parent, 0, this.words[FREE]!);
    this.words[FREE] = parent;
  }

  private setChild(node: Branch, side: number, branch: Branch): void {
    const { words } = this;
    const shift = side << 4;
    const high = branch < 0 ? IS_LEAF | segmentOf(branch) : 0;
    words[4 * node + 1 + side] = branch < 0 ? tagOf(branch) : branch;
    words[4 * node + 3] = (words[4 * node + 3]! & ~(0xffff << shift)) | (high << shift);
    const position = words[4 * node]! & POSITION_MASK;
    words[4 * node] = position | (this.parity(node, position) << POSITION_BITS);
  }

  private parity(node: Branch, position: number): number {
    const { words } = this;
    const word = position ^ words[4 * node + 1]! ^ words[4 * node + 2]! ^ words[4 * node + 3]!;
    return (word ^ (word >>> 12) ^ (word >>> 24)) & 0xfff;
  }

  private allocate(): Branch {
    const { words } = this;
    const node = words[FREE]!;
    if (node !== EMPTY) {
      this.position(node);
      words[FREE] = this.child(node, 0);
      return node;
    }
    if (4 * (FIRST_NODE + words[USED]!) >= words.length) {
      throw new PsmrError('OUT_OF_MEMORY', 'the store has no room to order one more key');
    }
    return FIRST_NODE + words[USED]!++;
  }
}
