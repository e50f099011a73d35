import { lock, unlock } from '@psmr/core';
import { bucketOf, INTENT, modeOf, WRITE } from './claims.js';
import { NO_NODE, type Nodes } from './nodes.js';

// Each bucket is held by one writer, or by some readers, or by some intents, and has a FIFO queue of those
// who wait.
//
// `states` has one word a bucket, changed only atomically: the count of sharers, and three flags. It is
// all that a command without a conflict touches. Only the inserter adds a holder while QUEUED is clear,
// and only it sets QUEUED, so a claim that it once sees admitted stays admitted.
const SHARER = 1;
/** The sharers are intents, not readers. It may stay set when the last has left. */
const INTENTS = 1 << 28;
const WRITER = 1 << 29;
const QUEUED = 1 << 30;
const FLAGS = INTENTS | WRITER | QUEUED;

// `queues` has three words a bucket. HEAD, TAIL and the QUEUED bit change only under LOCK.
const LOCK = 0;
const HEAD = 1;
const TAIL = 2;
const QUEUE_WORDS = 3;

const weightOf = (claim: number): number => (modeOf(claim) === WRITE ? WRITER : SHARER);
const flagOf = (claim: number): number => (modeOf(claim) === INTENT ? INTENTS : 0);

/** QUEUED turns a sharer away too, so that it never passes one that waits. */
const joins = (state: number, claim: number): boolean =>
  modeOf(claim) !== WRITE && (state & FLAGS) === flagOf(claim);

const admits = (state: number, claim: number): boolean =>
  (state & ~INTENTS) === 0 || joins(state, claim);

/** The state once a claim that it admits has been added. */
const withHolder = (state: number, claim: number): number =>
  ((state & ~INTENTS) | flagOf(claim)) + weightOf(claim);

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
    if (modeOf(claim) === WRITE) {
      if (Atomics.compareExchange(this.states, bucketOf(claim), 0, WRITER) === 0) return true;
    } else if (joins(Atomics.load(this.states, bucketOf(claim)), claim)) {
      Atomics.add(this.states, bucketOf(claim), SHARER);
      return true;
    }
    return this.enterLocked(node, claim);
  }

  /** Returns the nodes that hold the bucket because this one left, linked by `behind`. */
  leave(node: number): number {
    const claim = this.nodes.claim(node);
    const weight = weightOf(claim);
    const left = Atomics.sub(this.states, bucketOf(claim), weight) - weight;
    return (left & ~INTENTS) === QUEUED ? this.handOver(bucketOf(claim)) : NO_NODE;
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
      next = admits(state, claim) ? withHolder(state, claim) : state | QUEUED;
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

  /** Gives a bucket that nobody holds to the head of its queue, and to those next in line that may share it. */
  private handOver(bucket: number): number {
    const { queues, nodes } = this;
    const queue = bucket * QUEUE_WORDS;
    lock(queues, queue + LOCK);
    const first = queues[queue + HEAD]!;
    let last = first;
    let state = withHolder(0, nodes.claim(first));
    let rest = nodes.behind(first);
    while (rest !== NO_NODE && joins(state, nodes.claim(rest))) {
      state += SHARER;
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
