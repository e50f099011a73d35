// For each segment of a shard, a binary min-heap of its entries that have a deadline. Every method
// needs the shard's lock. A node is
//
//   deadline (f64) | the key's tag | the entry's address
//
// Ties go by tag and then by key, so the first node is the same on every replica, whatever the
// order in which the nodes came.

import type { Memory } from '@psmr/core';
import { damaged } from '../damage.js';
import type { Entries } from './entries.js';
import type { Heap } from './heap.js';
import type { Key } from './key.js';
import { QUEUE, QUEUE_COUNT, QUEUE_NODES_MAX } from './segment.js';

const NODE_BYTES = 16;
const TAG = 8;
const ENTRY = 12;
const NODES_MIN = 2;

export class Deadlines {
  private readonly memory: Memory;
  private readonly words: Int32Array;
  private readonly heap: Heap;
  private readonly entries: Entries;

  constructor(memory: Memory, words: Int32Array, heap: Heap, entries: Entries) {
    this.memory = memory;
    this.words = words;
    this.heap = heap;
    this.entries = entries;
  }

  earliestMs(record: number): number {
    const queue = this.words[record + QUEUE]!;
    return queue === 0 ? Infinity : this.memory.view.getFloat64(queue, true);
  }

  earliestKey(record: number, key: Key): Key {
    const { view } = this.memory;
    const node = this.words[record + QUEUE]!;
    const entry = view.getInt32(node + ENTRY, true);
    return this.entries.checkedKey(entry, view.getInt32(node + TAG, true), key);
  }

  /** Checks that the queue and an entry with a deadline agree. */
  check(record: number, entry: number): void {
    const { view } = this.memory;
    const cell = this.entries.queueCell(entry);
    const node = this.words[record + QUEUE]! + cell * NODE_BYTES;
    const sound =
      cell >>> 0 < this.words[record + QUEUE_COUNT]! &&
      view.getInt32(node + ENTRY, true) === entry &&
      view.getFloat64(node, true) === this.entries.deadlineMs(entry);
    if (!sound) throw damaged('the queue of deadlines');
  }

  /** Points an entry's node at the entry, which has moved. */
  follow(record: number, entry: number): void {
    const node = this.words[record + QUEUE]! + this.entries.queueCell(entry) * NODE_BYTES;
    this.memory.view.setInt32(node + ENTRY, entry, true);
  }

  /** Returns whether the entry is now the segment's earliest. */
  add(record: number, tag: number, entry: number, deadlineMs: number): boolean {
    const { words } = this;
    const { view } = this.memory;
    const count = words[record + QUEUE_COUNT]!;
    if (count === words[record + QUEUE_NODES_MAX]) {
      this.resize(record, Math.max(NODES_MIN, 2 * count));
    }
    words[record + QUEUE_COUNT] = count + 1;
    const queue = words[record + QUEUE]!;
    const node = queue + count * NODE_BYTES;
    view.setFloat64(node, deadlineMs, true);
    view.setInt32(node + TAG, tag, true);
    view.setInt32(node + ENTRY, entry, true);
    return this.settle(queue, count + 1, count, node) === 0;
  }

  remove(record: number, entry: number): void {
    const { words } = this;
    this.check(record, entry);
    const queue = words[record + QUEUE]!;
    const count = --words[record + QUEUE_COUNT]!;
    const cell = this.entries.queueCell(entry);
    if (cell < count) this.settle(queue, count, cell, queue + count * NODE_BYTES);
    const nodesMax = words[record + QUEUE_NODES_MAX]!;
    if (count === 0) this.resize(record, 0);
    else if (count * 4 < nodesMax && this.heap.hasRoomFor((nodesMax >> 1) * NODE_BYTES)) {
      this.resize(record, nodesMax >> 1);
    }
  }

  /** Moves the hole at `start` up or down to where the node at `source` belongs, and fills it. */
  private settle(queue: number, count: number, start: number, source: number): number {
    const { view } = this.memory;
    const deadlineMs = view.getFloat64(source, true);
    const tag = view.getInt32(source + TAG, true);
    const entry = view.getInt32(source + ENTRY, true);
    let hole = start;
    while (hole > 0) {
      const parent = (hole - 1) >> 1;
      if (this.precedes(queue + parent * NODE_BYTES, deadlineMs, tag, entry)) break;
      this.move(queue, parent, hole);
      hole = parent;
    }
    while (2 * hole + 1 < count) {
      const child = this.earlierChild(queue, count, hole);
      if (!this.precedes(queue + child * NODE_BYTES, deadlineMs, tag, entry)) break;
      this.move(queue, child, hole);
      hole = child;
    }
    const node = queue + hole * NODE_BYTES;
    view.setFloat64(node, deadlineMs, true);
    view.setInt32(node + TAG, tag, true);
    view.setInt32(node + ENTRY, entry, true);
    this.entries.setQueueCell(entry, hole);
    return hole;
  }

  private earlierChild(queue: number, count: number, parent: number): number {
    const { view } = this.memory;
    const left = 2 * parent + 1;
    if (left + 1 === count) return left;
    const right = queue + (left + 1) * NODE_BYTES;
    const leftFirst = this.precedes(
      right - NODE_BYTES,
      view.getFloat64(right, true),
      view.getInt32(right + TAG, true),
      view.getInt32(right + ENTRY, true),
    );
    return leftFirst ? left : left + 1;
  }

  private precedes(node: number, deadlineMs: number, tag: number, entry: number): boolean {
    const { view } = this.memory;
    const ownDeadlineMs = view.getFloat64(node, true);
    if (ownDeadlineMs !== deadlineMs) return ownDeadlineMs < deadlineMs;
    const ownTag = view.getInt32(node + TAG, true);
    if (ownTag !== tag) return ownTag < tag;
    return this.entries.compareKeys(view.getInt32(node + ENTRY, true), entry) < 0;
  }

  private move(queue: number, from: number, to: number): void {
    const { words } = this;
    const source = (queue + from * NODE_BYTES) >> 2;
    const target = (queue + to * NODE_BYTES) >> 2;
    for (let i = 0; i < NODE_BYTES / 4; i++) words[target + i] = words[source + i]!;
    this.entries.setQueueCell(this.memory.view.getInt32((target << 2) + ENTRY, true), to);
  }

  private resize(record: number, nodesMax: number): void {
    const { words } = this;
    const old = words[record + QUEUE]!;
    const queue = nodesMax === 0 ? 0 : this.heap.allocate(nodesMax * NODE_BYTES);
    this.memory.bytes.copyWithin(queue, old, old + words[record + QUEUE_COUNT]! * NODE_BYTES);
    words[record + QUEUE] = queue;
    words[record + QUEUE_NODES_MAX] = nodesMax;
    if (old !== 0) this.heap.free(old);
  }
}
