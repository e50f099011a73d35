import { lock, unlock } from '@psmr/core';
import { bucketOf, isWrite } from './claims.js';
import { NO_NODE, type Nodes } from './nodes.js';

// Each bucket is held by one writer or by some readers, and has a FIFO queue of those who wait.
//
// `states` has one word a bucket, changed only atomically: the count of readers, WRITER and QUEUED.
// It is all that a command without a conflict touches. Only the inserter adds a holder while
// QUEUED is clear, and only it sets QUEUED, so a claim that it once sees admitted stays admitted.
const READER = 1;
const WRITER = 1 << 29;
const QUEUED = 1 << 30;

// `queues` has three words a bucket. HEAD, TAIL and the QUEUED bit change only under LOCK.
const LOCK = 0;
const HEAD = 1;
const TAIL = 2;
const QUEUE_WORDS = 3;

const weightOf = (claim: number): number => (isWrite(claim) ? WRITER : READER);

/** QUEUED turns a reader away too, so that it never passes a waiting writer. */
const admits = (state: number, claim: number): boolean =>
  isWrite(claim) ? state === 0 : state < WRITER;

export class Buckets {
  private readonly states: Int32Array;
  private readonly queues: Int32Array;
  private readonly nodes: Nodes;

  static allocate(count: number): SharedArrayBuffer {
    return new SharedArrayBuffer(4 * count * (1 + QUEUE_WORDS));
  }

  constructor(buffer: SharedArrayBuffer, nodes: Nodes) {
    const count = buffer.byteLength / 4 / (1 + QUEUE_WORDS);
    this.states = new Int32Array(buffer, 0, count);
    this.queues = new Int32Array(buffer, 4 * count);
    this.nodes = nodes;
  }

  wouldAdmit(claim: number): boolean {
    return admits(Atomics.load(this.states, bucketOf(claim)), claim);
  }

  /** Returns true if the node now holds its bucket, and false if it waits in the queue. */
  enter(node: number): boolean {
    const claim = this.nodes.claim(node);
    if (isWrite(claim)) {
      if (Atomics.compareExchange(this.states, bucketOf(claim), 0, WRITER) === 0) return true;
    } else if (this.wouldAdmit(claim)) {
      Atomics.add(this.states, bucketOf(claim), READER);
      return true;
    }
    return this.enterLocked(node, claim);
  }

  /** Returns the nodes that hold the bucket because this one left, linked by `behind`. */
  leave(node: number): number {
    const claim = this.nodes.claim(node);
    const weight = weightOf(claim);
    const left = Atomics.sub(this.states, bucketOf(claim), weight) - weight;
    return left === QUEUED ? this.handOver(bucketOf(claim)) : NO_NODE;
  }

  private enterLocked(node: number, claim: number): boolean {
    const { states, queues, nodes } = this;
    const bucket = bucketOf(claim);
    const queue = bucket * QUEUE_WORDS;
    lock(queues, queue + LOCK);
    let state: number;
    let next: number;
    // Holders leave without the lock. The last must either see QUEUED or make this swap fail.
    do {
      state = Atomics.load(states, bucket);
      next = admits(state, claim) ? state + weightOf(claim) : state | QUEUED;
    } while (next !== state && Atomics.compareExchange(states, bucket, state, next) !== state);
    const admitted = next < QUEUED;
    if (!admitted) {
      nodes.setBehind(node, NO_NODE);
      if (state < QUEUED) queues[queue + HEAD] = node;
      else nodes.setBehind(queues[queue + TAIL]!, node);
      queues[queue + TAIL] = node;
    }
    unlock(queues, queue + LOCK);
    return admitted;
  }

  /** Gives a bucket that nobody holds to the writer, or all adjacent readers, at its queue's head. */
  private handOver(bucket: number): number {
    const { queues, nodes } = this;
    const queue = bucket * QUEUE_WORDS;
    lock(queues, queue + LOCK);
    const first = queues[queue + HEAD]!;
    let last = first;
    let state = weightOf(nodes.claim(first));
    let rest = nodes.behind(first);
    while (rest !== NO_NODE && admits(state, nodes.claim(rest))) {
      state += READER;
      last = rest;
      rest = nodes.behind(rest);
    }
    nodes.setBehind(last, NO_NODE);
    queues[queue + HEAD] = rest;
    Atomics.store(this.states, bucket, rest === NO_NODE ? state : state | QUEUED);
    unlock(queues, queue + LOCK);
    return first;
  }
}
