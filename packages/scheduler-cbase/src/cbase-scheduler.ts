import {
  type AccessSet,
  checkedCount,
  limits,
  type ReadySink,
  type Releaser,
  type Scheduler,
  type Shared,
} from '@psmr/core';
import { Claims } from './claims.js';
import { Graph, type GraphMemory } from './graph.js';
import { KeySet } from './key-set.js';
import { WINDOW_DEFAULT, WINDOW_MAX } from './options.js';

export interface CbaseSchedulerOptions {
  /** The most commands that can be pending. The default is 4,096. */
  readonly window?: number | undefined;
}

// The keys of all pending commands lie end to end, so that a comparison with every one of them
// is a straight pass over memory. An entry is a hash and a tag: the ticket, then three bits of use,
// which are a claim's mode or one of the two values below.
// A command that names no key has one entry all the same. Only the inserter touches them.
const KEYLESS = 0;
const BARRIER = 4;
const USE_BITS = 3;
const USE_MASK = 7;
const ENTRIES_PER_TICKET = 16;

/** CBASE: a dependency graph under one lock; each command is compared with all pending ones. */
export class CbaseScheduler implements Scheduler {
  readonly window: number;
  readonly ordersPrefixes = true;
  private readonly claims = new Claims();
  private readonly memory: GraphMemory;
  private readonly graph: Graph;
  private readonly keys = new KeySet();
  private readonly hashes: Int32Array;
  private readonly tags: Int32Array;
  private entries = 0;

  constructor({ window = WINDOW_DEFAULT }: CbaseSchedulerOptions = {}) {
    checkedCount('the window', window, WINDOW_MAX);
    this.window = window;
    this.memory = Graph.allocate(window);
    this.graph = new Graph(this.memory);
    const entriesMax = window * ENTRIES_PER_TICKET + limits.keysPerCommandMax;
    this.hashes = new Int32Array(new SharedArrayBuffer(4 * entriesMax));
    this.tags = new Int32Array(new SharedArrayBuffer(4 * entriesMax));
  }

  insert(ticket: number, access: AccessSet, ready: ReadySink): boolean {
    const { graph } = this;
    graph.lock();
    this.load(access);
    const needed = Math.max(this.claims.count, 1);
    if (this.entries + needed > this.tags.length) this.sweep(undefined);
    const fits = this.entries + needed <= this.tags.length;
    if (fits) this.sweep(ticket);
    const free = fits && graph.add(ticket);
    graph.unlock();
    if (fits) this.record(ticket);
    if (free) ready.push(ticket);
    return fits;
  }

  remove(ticket: number, ready: ReadySink): void {
    this.graph.remove(ticket, ready);
  }

  flush(_ready: ReadySink): void {
    // CBASE holds nothing back.
  }

  isFree(access: AccessSet): boolean {
    const { graph, hashes, tags } = this;
    graph.lock();
    this.load(access);
    let free = true;
    for (let entry = 0; free && entry < this.entries; entry++) {
      const tag = tags[entry]!;
      free = !(this.conflicts(hashes[entry]!, tag) && graph.has(tag >> USE_BITS));
    }
    graph.unlock();
    return free;
  }

  share(): Shared {
    return { module: import.meta.url, data: this.memory };
  }

  private load(access: AccessSet): void {
    this.claims.gather(access, this.graph.isEmpty());
    this.keys.load(this.claims);
  }

  /** In one pass, drops the entries of finished commands and gives `ticket` its edges. */
  private sweep(ticket: number | undefined): void {
    const { graph, hashes, tags, entries } = this;
    let kept = 0;
    for (let entry = 0; entry < entries; entry++) {
      const tag = tags[entry]!;
      if (!graph.has(tag >> USE_BITS)) continue;
      const hash = hashes[entry]!;
      hashes[kept] = hash;
      tags[kept++] = tag;
      if (ticket !== undefined && this.conflicts(hash, tag)) {
        graph.addEdge(tag >> USE_BITS, ticket);
      }
    }
    this.entries = kept;
  }

  private conflicts(hash: number, tag: number): boolean {
    const use = tag & USE_MASK;
    if (this.claims.barrier || use === BARRIER) return true;
    return use !== KEYLESS && this.keys.conflictsWith(hash, use);
  }

  private record(ticket: number): void {
    const { claims } = this;
    claims.commit();
    if (claims.barrier || claims.count === 0) {
      this.tags[this.entries++] = (ticket << USE_BITS) | (claims.barrier ? BARRIER : KEYLESS);
      return;
    }
    for (let i = 0; i < claims.count; i++) {
      this.hashes[this.entries] = claims.hashes[i]!;
      this.tags[this.entries++] = (ticket << USE_BITS) | claims.modes[i]!;
    }
  }
}

export function attach(memory: GraphMemory): Releaser {
  return new Graph(memory);
}
