import {
  type AccessSet,
  checkedCount,
  PrefixClaims,
  type ReadySink,
  type Releaser,
  type Scheduler,
  type Shared,
} from '@psmr/core';
import { Buckets } from './buckets.js';
import { BARRIER_CLAIM, Claims } from './claims.js';
import { NO_NODE, Nodes } from './nodes.js';

export interface IndexSchedulerOptions {
  /** The most commands that can be pending. The default is 4,096. */
  readonly window?: number | undefined;
  /**
   * The number of buckets in the index, which has nothing to do with the slots of a log. Keys that
   * share a bucket only lose parallelism. The default is 1,024,000.
   */
  readonly slots?: number | undefined;
}

interface IndexMemory {
  readonly window: number;
  readonly nodes: SharedArrayBuffer;
  readonly buckets: SharedArrayBuffer;
  readonly blockers: SharedArrayBuffer;
}

const WINDOW_MAX = 2 ** 20;
const BUCKETS_MAX = 2 ** 26;

/** The shared index as one thread sees it. */
class Index implements Releaser {
  readonly nodes: Nodes;
  readonly buckets: Buckets;
  /**
   * For each ticket, the buckets that it does not hold yet, plus one that the inserter keeps until the
   * ticket is in all of them. Whoever takes the count to zero reports the ticket, so exactly one does.
   */
  private readonly blockers: Int32Array;

  constructor(memory: IndexMemory) {
    this.nodes = new Nodes(memory.nodes, memory.window);
    this.buckets = new Buckets(memory.buckets, this.nodes);
    this.blockers = new Int32Array(memory.blockers);
  }

  insert(ticket: number, claims: Claims, ready: ReadySink): boolean {
    const { nodes, buckets } = this;
    if (!nodes.assign(ticket, claims)) return false;
    this.blockers[ticket] = claims.count + 1;
    let held = 0;
    for (let node = nodes.first(ticket); node !== NO_NODE; node = nodes.sibling(node)) {
      if (buckets.enter(node)) held++;
    }
    // No other thread knows of a ticket that joined no queue.
    if (held === claims.count) ready.push(ticket);
    else this.unblock(ticket, held + 1, ready);
    return true;
  }

  remove(ticket: number, ready: ReadySink): void {
    const { nodes, buckets } = this;
    let last = NO_NODE;
    for (let node = nodes.first(ticket); node !== NO_NODE; node = nodes.sibling(node)) {
      let heir = buckets.leave(node);
      while (heir !== NO_NODE) {
        // Once unblocked, the heir may finish elsewhere and its node be used again.
        const next = nodes.behind(heir);
        this.unblock(nodes.ticket(heir), 1, ready);
        heir = next;
      }
      last = node;
    }
    nodes.recycle(ticket, last);
  }

  private unblock(ticket: number, count: number, ready: ReadySink): void {
    if (Atomics.sub(this.blockers, ticket, count) === count) ready.push(ticket);
  }
}

/**
 * Finds conflicts by hashing each key to a bucket with a FIFO queue, so that the cost of a command
 * depends on its own keys and not on how many others are pending. It allocates nothing as it runs.
 */
export class IndexScheduler implements Scheduler {
  readonly window: number;
  readonly ordersPrefixes = true;
  private readonly prefixes = new PrefixClaims();
  private readonly memory: IndexMemory;
  private readonly index: Index;
  private readonly claims: Claims;

  constructor({ window = 4096, slots = 1_024_000 }: IndexSchedulerOptions = {}) {
    this.window = checkedCount('the window', window, WINDOW_MAX);
    this.claims = new Claims(
      checkedCount('the number of index buckets (slots)', slots, BUCKETS_MAX),
    );
    this.memory = {
      window,
      nodes: Nodes.allocate(window),
      buckets: Buckets.allocate(1 + slots),
      blockers: new SharedArrayBuffer(4 * window),
    };
    this.index = new Index(this.memory);
  }

  insert(ticket: number, access: AccessSet, ready: ReadySink): boolean {
    const prefixes = this.gather(access);
    if (!this.index.insert(ticket, this.claims, ready)) return false;
    if (prefixes) prefixes.commit();
    return true;
  }

  remove(ticket: number, ready: ReadySink): void {
    this.index.remove(ticket, ready);
  }

  flush(_ready: ReadySink): void {
    // The index holds nothing back.
  }

  isFree(access: AccessSet): boolean {
    const { claims } = this;
    this.gather(access);
    for (let i = 0; i < claims.count; i++) {
      if (!this.index.buckets.wouldAdmit(claims.list[i]!)) return false;
    }
    return true;
  }

  share(): Shared {
    return { module: import.meta.url, data: this.memory };
  }

  /** Fills `claims`, and returns the claims on prefixes if there can be any. */
  private gather(access: AccessSet): PrefixClaims | undefined {
    const prefixes = this.prefixes.appliesTo(access) ? this.prefixes : undefined;
    if (prefixes) prefixes.gather(access, this.index.buckets.wouldAdmit(BARRIER_CLAIM));
    this.claims.gather(access, prefixes);
    return prefixes;
  }
}

export function attach(memory: IndexMemory): Releaser {
  return new Index(memory);
}
