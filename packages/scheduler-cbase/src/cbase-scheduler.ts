import {
  type AccessSet,
  checkedCount,
  limits,
  type ReadySink,
  type Releaser,
  type Scheduler,
  type Shared,
} from '@psmr/core';
import { Graph, type GraphMemory } from './graph.js';
import { KeySet, READ, WRITE } from './key-set.js';
import { WINDOW_DEFAULT, WINDOW_MAX } from './options.js';

export interface CbaseSchedulerOptions {
  /** The most commands that can be pending. The default is 4,096. */
  readonly window?: number | undefined;
}

// The keys of all pending commands lie end to end, so that a comparison with every one of them
// is a straight pass over memory. An entry is a hash and a tag: the ticket, then two bits of use.
// A command that names no key has one entry all the same. Only the inserter touches them.
const KEYLESS = 0;
const BARRIER = 2;
const USE_BITS = 2;
const USE_MASK = 3;
const ENTRIES_PER_TICKET = 16;

/** CBASE: a dependency graph under one lock; each command is compared with all pending ones. */
export class CbaseScheduler implements Scheduler {
  readonly window: number;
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
    const needed = Math.max(access.count, 1);
    this.keys.load(access);
    graph.lock();
    if (this.entries + needed > this.tags.length) this.sweep(undefined, access);
    const fits = this.entries + needed <= this.tags.length;
    if (fits) this.sweep(ticket, access);
    const free = fits && graph.add(ticket);
    graph.unlock();
    if (fits) this.record(ticket, access);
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
    this.keys.load(access);
    graph.lock();
    let free = true;
    for (let entry = 0; free && entry < this.entries; entry++) {
      const tag = tags[entry]!;
      free = !(this.conflicts(hashes[entry]!, tag, access) && graph.has(tag >> USE_BITS));
    }
    graph.unlock();
    return free;
  }

  share(): Shared {
    return { module: import.meta.url, data: this.memory };
  }

  /** In one pass, drops the entries of finished commands and gives `ticket` its edges. */
  private sweep(ticket: number | undefined, access: AccessSet): void {
    const { graph, hashes, tags, entries } = this;
    let kept = 0;
    for (let entry = 0; entry < entries; entry++) {
      const tag = tags[entry]!;
      if (!graph.has(tag >> USE_BITS)) continue;
      const hash = hashes[entry]!;
      hashes[kept] = hash;
      tags[kept++] = tag;
      if (ticket !== undefined && this.conflicts(hash, tag, access)) {
        graph.addEdge(tag >> USE_BITS, ticket);
      }
    }
    this.entries = kept;
  }

  private conflicts(hash: number, tag: number, access: AccessSet): boolean {
    const use = tag & USE_MASK;
    if (access.barrier || use === BARRIER) return true;
    return use !== KEYLESS && this.keys.conflictsWith(hash, use);
  }

  private record(ticket: number, access: AccessSet): void {
    if (access.barrier || access.count === 0) {
      this.tags[this.entries++] = (ticket << USE_BITS) | (access.barrier ? BARRIER : KEYLESS);
      return;
    }
    for (let key = 0; key < access.count; key++) {
      this.hashes[this.entries] = access.hashes[key]!;
      this.tags[this.entries++] = (ticket << USE_BITS) | (access.writes[key] ? WRITE : READ);
    }
  }
}

export function attach(memory: GraphMemory): Releaser {
  return new Graph(memory);
}
