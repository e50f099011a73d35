// A crit-bit tree in shared memory. A node holds the position of the first bit in which the keys below it
// differ, and has a child for each value of that bit. No key is stored: a leaf is only the segment and
// tag under which the hash tables file one. So the tree takes 16 bytes for each key, however long keys
// are, and does not care that entries move.
//
//   record 0    the lock | the first free node | the number of nodes ever used
//   record 1    its first child is the root
//   a node      position (20 bits) and parity (12) | two children's numbers or tags | their two segments
//
// Only the holder of the lock changes the tree. Whoever has claimed a prefix may read the subtree of that
// prefix without the lock, because a key outside the prefix is put in or taken out above that subtree.

import { PsmrError } from '@psmr/core';
import { damaged } from '../damage.js';
import type { Key, Span } from '../memory/key.js';
import { ORDER_BYTES } from '../memory/layout.js';
import { bitOf, NO_DIFFERENCE } from './key-bits.js';

export const LOCK = 0;
const FREE = 1;
const USED = 2;

const ANCHOR = 1;
export const FIRST_NODE = 2;
const POSITION_BITS = 20;
const POSITION_MASK = (1 << POSITION_BITS) - 1;
const IS_LEAF = 0x8000;

/** A child: a node's number, or a negative number for a leaf, or `EMPTY`. */
export type Branch = number;
export const EMPTY: Branch = 0;

export const leafAt = (segment: number, tag: number): Branch =>
  -1 - segment * 2 ** 32 - (tag >>> 0);
export const segmentOf = (leaf: Branch): number => ((-1 - leaf) / 2 ** 32) | 0;
export const tagOf = (leaf: Branch): number => (-1 - leaf) | 0;

/** The place of a child: twice its parent's number, plus its side. A walk uses these, as they are small integers. */
type Link = number;
export const ROOT_LINK: Link = 2 * ANCHOR;

export class Tree {
  readonly words: Int32Array;
  /** The links that `insert` has passed, from the root down. */
  private readonly path: Link[] = [];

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
    const first = this.words[node << 2]!;
    const position = first & POSITION_MASK;
    if (first >>> POSITION_BITS !== this.parity(node, position)) throw damaged('the order of keys');
    return position;
  }

  child(node: Branch, side: number): Branch {
    const low = this.words[4 * node + 1 + side]!;
    const high = (this.words[4 * node + 3]! >>> (side << 4)) & 0xffff;
    return high === 0 ? low : leafAt(high ^ IS_LEAF, low);
  }

  branchAt(link: Link): Branch {
    return this.child(link >> 1, link & 1);
  }

  /** The node at a link, or 0 if a leaf or nothing is there. */
  nodeAt(link: Link): number {
    const at = (link >> 1) << 2;
    const isLeaf = (this.words[at + 3]! >>> ((link & 1) << 4)) & IS_LEAF;
    return isLeaf === 0 ? this.words[at + 1 + (link & 1)]! : 0;
  }

  /** The link that the key takes from a node. It needs no lock and checks nothing, so it may be wrong. */
  guessLink(node: number, key: Span): Link {
    return (node << 1) | bitOf(key, this.words[node << 2]! & POSITION_MASK);
  }

  /** Follows the key's bits down from `top`, to a leaf or to the first node at `positionMin` or beyond. */
  descend(top: Branch, key: Span, positionMin: number): Branch {
    if (top <= 0) return top;
    for (let node = top | 0; ; ) {
      const position = this.position(node);
      if (position >= positionMin) return node;
      const link = (node << 1) | bitOf(key, position);
      node = this.nodeAt(link);
      if (node === 0) return this.branchAt(link);
    }
  }

  /** The key must not be in the tree. `leaves` says where it first differs from a leaf's key. */
  insert(key: Key, leaves: { differenceFrom(leaf: Branch, key: Span): number }): void {
    const { path, words } = this;
    const leaf = leafAt(key.segment, key.tag);
    if (this.root === EMPTY) {
      this.setChild(ANCHOR, 0, leaf);
      return;
    }
    let depth = 0;
    path[0] = ROOT_LINK;
    for (let node = this.nodeAt(ROOT_LINK); node !== 0; node = this.nodeAt(path[depth]!)) {
      path[++depth] = (node << 1) | bitOf(key, this.position(node));
    }
    const position = leaves.differenceFrom(this.branchAt(path[depth]!), key);
    if (position === NO_DIFFERENCE) throw damaged('the order of keys');
    // The new node goes above all on the path whose position is later.
    while (depth > 0 && (words[(path[depth]! >> 1) << 2]! & POSITION_MASK) > position) depth--;
    const link = path[depth]!;
    const node = this.allocate();
    if (bitOf(key, position) === 0) this.setNode(node, position, leaf, this.branchAt(link));
    else this.setNode(node, position, this.branchAt(link), leaf);
    this.setChild(link >> 1, link & 1, node);
  }

  /** The key must be in the tree. */
  remove(key: Key): void {
    let above = ROOT_LINK;
    let link = ROOT_LINK;
    this.position(ANCHOR);
    for (let node = this.nodeAt(link); node !== 0; node = this.nodeAt(link)) {
      above = link;
      link = (node << 1) | bitOf(key, this.position(node));
    }
    if (this.branchAt(link) !== leafAt(key.segment, key.tag)) throw damaged('the order of keys');
    this.setChild(above >> 1, above & 1, link === ROOT_LINK ? EMPTY : this.branchAt(link ^ 1));
    if (link !== ROOT_LINK) this.free(link >> 1);
  }

  allocate(): Branch {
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

  setNode(node: Branch, position: number, left: Branch, right: Branch): void {
    this.words[4 * node] = position;
    this.setChild(node, 0, left);
    this.setChild(node, 1, right);
  }

  /** Makes nodes that were put together from below the whole tree. One of those allocated is left over. */
  plant(root: Branch, spare: Branch): void {
    this.setChild(ANCHOR, 0, root);
    this.free(spare);
  }

  private free(node: Branch): void {
    this.setNode(node, 0, this.words[FREE]!, EMPTY);
    this.words[FREE] = node;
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
    const at = node << 2;
    const word = position ^ words[at + 1]! ^ words[at + 2]! ^ words[at + 3]!;
    return (word ^ (word >>> 12) ^ (word >>> 24)) & 0xfff;
  }
}
