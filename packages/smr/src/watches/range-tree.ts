import type { Reader } from '@psmr/core';

/** The keys from `from` up to `to`, as Latin-1 text, which compares as their bytes do. */
export interface KeySpan {
  readonly from: string;
  readonly to: string;
}

/** Comes after all Latin-1 text. */
export const NO_END = '\u0100';

/** Reads a `bin` as Latin-1. */
export function textOf(input: Reader): string {
  const start = input.bin();
  return Buffer.prototype.toString.call(input.bytes, 'latin1', start, input.at);
}

interface TreeNode<Item> {
  readonly item: Item;
  readonly priority: number;
  /** The highest `to` in this subtree. */
  reach: string;
  left: TreeNode<Item> | undefined;
  right: TreeNode<Item> | undefined;
}

/** An interval tree, balanced as a treap. It finds the ranges that hold a key, however many others there are. */
export class RangeTree<Item extends KeySpan> {
  private root: TreeNode<Item> | undefined;
  private inserted = 0;

  get empty(): boolean {
    return this.root === undefined;
  }

  find(span: KeySpan): Item | undefined {
    let node = this.root;
    for (let order = 0; node; node = order < 0 ? node.left : node.right) {
      order = compare(span, node.item);
      if (order === 0) return node.item;
    }
    return undefined;
  }

  /** No item may have the same ends. */
  insert(item: Item): void {
    const priority = scramble(++this.inserted);
    const [below, above] = split(this.root, item);
    const node = { item, priority, reach: item.to, left: undefined, right: undefined };
    this.root = join(join(below, node), above);
  }

  remove(item: Item): void {
    this.root = without(this.root, item);
  }

  /** Visits each range that holds any key from `first` to `last`, both included. */
  overlapping(first: string, last: string, visit: (item: Item) => void): void {
    search(this.root, first, last, visit);
  }
}

type Subtree<Item> = TreeNode<Item> | undefined;

function search<Item extends KeySpan>(
  top: Subtree<Item>,
  first: string,
  last: string,
  visit: (item: Item) => void,
): void {
  for (let node = top; node && node.reach > first; ) {
    if (node.item.from > last) {
      node = node.left;
      continue;
    }
    search(node.left, first, last, visit);
    if (node.item.to > first) visit(node.item);
    node = node.right;
  }
}

function compare(a: KeySpan, b: KeySpan): number {
  if (a.from !== b.from) return a.from < b.from ? -1 : 1;
  return Number(a.to > b.to) - Number(a.to < b.to);
}

function measured<Item extends KeySpan>(node: TreeNode<Item>): TreeNode<Item> {
  const { item, left, right } = node;
  node.reach = left && left.reach > item.to ? left.reach : item.to;
  if (right && right.reach > node.reach) node.reach = right.reach;
  return node;
}

function split<Item extends KeySpan>(
  node: Subtree<Item>,
  at: KeySpan,
): [Subtree<Item>, Subtree<Item>] {
  if (!node) return [undefined, undefined];
  if (compare(node.item, at) < 0) {
    const [below, above] = split(node.right, at);
    node.right = below;
    return [measured(node), above];
  }
  const [below, above] = split(node.left, at);
  node.left = above;
  return [below, measured(node)];
}

function join<Item extends KeySpan>(below: Subtree<Item>, above: Subtree<Item>): Subtree<Item> {
  if (!below || !above) return below ?? above;
  if (below.priority > above.priority) {
    below.right = join(below.right, above);
    return measured(below);
  }
  above.left = join(below, above.left);
  return measured(above);
}

function without<Item extends KeySpan>(node: Subtree<Item>, item: Item): Subtree<Item> {
  if (!node) return undefined;
  if (node.item === item) return join(node.left, node.right);
  if (compare(item, node.item) < 0) node.left = without(node.left, item);
  else node.right = without(node.right, item);
  return measured(node);
}

function scramble(count: number): number {
  const mixed = Math.imul(count ^ (count >>> 16), 0x85ebca6b);
  return Math.imul(mixed ^ (mixed >>> 13), 0xc2b2ae35);
}
