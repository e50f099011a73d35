import { limits } from '@psmr/core';
import type { Claims } from './claims.js';

// A node is one claim of one pending command, in four words:
//
//   CLAIM, TICKET   written by the inserter before the node reaches a bucket
//   SIBLING         the command's next node, likewise; links free nodes too
//   BEHIND          the next node waiting in the same bucket; written under that bucket's lock
//
// Each ticket owns two nodes, for the gate and one key. Further ones come from a pool. Any thread
// pushes used nodes on the stack at RETURNED; the inserter only ever takes that stack whole, so a
// node that comes back between a push's load and its swap does no harm.
const CLAIM = 0;
const TICKET = 1;
const SIBLING = 2;
const BEHIND = 3;
const NODE_WORDS = 4;
const RETURNED = 0;
const HEADER_WORDS = 16;

const OWN_NODES = 2;
const POOLED_NODES_PER_TICKET = 15;

/** A node is known by its offset, so 0 is none. */
export const NO_NODE = 0;

export class Nodes {
  private readonly words: Int32Array;
  // Only the inserter uses these two.
  private spare = NO_NODE;
  private untouched: number;

  static allocate(window: number): SharedArrayBuffer {
    const count = window * (OWN_NODES + POOLED_NODES_PER_TICKET) + limits.keysPerCommandMax;
    return new SharedArrayBuffer(4 * (HEADER_WORDS + count * NODE_WORDS));
  }

  constructor(buffer: SharedArrayBuffer, window: number) {
    this.words = new Int32Array(buffer);
    this.untouched = this.first(window);
  }

  first(ticket: number): number {
    return HEADER_WORDS + ticket * OWN_NODES * NODE_WORDS;
  }

  claim(node: number): number {
    return this.words[node + CLAIM]!;
  }

  ticket(node: number): number {
    return this.words[node + TICKET]!;
  }

  sibling(node: number): number {
    return this.words[node + SIBLING]!;
  }

  behind(node: number): number {
    return this.words[node + BEHIND]!;
  }

  setBehind(node: number, next: number): void {
    this.words[node + BEHIND] = next;
  }

  /** Gives the ticket a node for each claim, or returns false if the pool has too few. */
  assign(ticket: number, claims: Claims): boolean {
    const { words } = this;
    let node = this.first(ticket);
    for (let i = 1; ; i++) {
      words[node + CLAIM] = claims.list[i - 1]!;
      words[node + TICKET] = ticket;
      if (i === claims.count) break;
      const next = i < OWN_NODES ? node + NODE_WORDS : this.take();
      words[node + SIBLING] = next;
      if (next === NO_NODE) {
        this.recycle(ticket, node);
        return false;
      }
      node = next;
    }
    words[node + SIBLING] = NO_NODE;
    return true;
  }

  /** Returns the ticket's pooled nodes. `last` is the end of its chain. */
  recycle(ticket: number, last: number): void {
    const { words } = this;
    const lastOwn = this.first(ticket + 1) - NODE_WORDS;
    if (last <= lastOwn) return;
    const first = this.sibling(lastOwn);
    for (let top = NO_NODE; ; ) {
      words[last + SIBLING] = top;
      const seen = Atomics.compareExchange(words, RETURNED, top, first);
      if (seen === top) return;
      top = seen;
    }
  }

  /** Used nodes come before untouched ones, which cost neither memory nor cache until then. */
  private take(): number {
    const node = this.spare || Atomics.exchange(this.words, RETURNED, NO_NODE);
    if (node !== NO_NODE) {
      this.spare = this.sibling(node);
      return node;
    }
    if (this.untouched === this.words.length) return NO_NODE;
    this.untouched += NODE_WORDS;
    return this.untouched - NODE_WORDS;
  }
}
