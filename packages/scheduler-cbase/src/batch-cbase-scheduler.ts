import {
  type AccessSet,
  checkedCount,
  InputError,
  type ReadySink,
  type Releaser,
  type Scheduler,
  type Shared,
} from '@psmr/core';
import { Bitmap } from './bitmap.js';
import { Claims } from './claims.js';
import { Graph, type GraphMemory } from './graph.js';
import { WINDOW_DEFAULT, WINDOW_MAX } from './options.js';

export interface BatchCbaseSchedulerOptions {
  /** The most commands that can be pending. The default is 4,096. */
  readonly window?: number | undefined;
  /** The most commands in a batch. The default is 200. */
  readonly batchSize?: number | undefined;
  /** The size of each batch's bitmap. The default is 1,024,000. */
  readonly bitmapBits?: number | undefined;
}

/** The inserter writes `firsts` and `successors` for a batch before it enters the graph. */
interface BatchMemory {
  readonly graph: GraphMemory;
  /** For each batch, its first ticket. */
  readonly firsts: Int32Array;
  /** For each ticket, the next in its batch; for the last, the complement of the batch's number. */
  readonly successors: Int32Array;
}

const NO_BATCH = -1;
/** Room beyond a window of full batches, for those that `flush` cuts short. */
const SHORT_BATCHES = 128;
const BITMAP_BITS_MAX = 2 ** 30;
const BITMAPS_BYTES_MAX = 2 ** 31;

/** Runs each batch in order, and takes it out of the graph after its last command. */
class BatchReleaser implements Releaser {
  readonly graph: Graph;
  private readonly memory: BatchMemory;
  private ready: ReadySink | undefined;
  private readonly freedBatches: ReadySink = {
    push: (batch: number): void => this.ready?.push(this.memory.firsts[batch]!),
  };

  constructor(memory: BatchMemory) {
    this.memory = memory;
    this.graph = new Graph(memory.graph);
  }

  remove(ticket: number, ready: ReadySink): void {
    const successor = this.memory.successors[ticket]!;
    if (successor >= 0) {
      ready.push(successor);
    } else {
      this.ready = ready;
      this.graph.remove(~successor, this.freedBatches);
    }
  }
}

/**
 * batchCBASE: the vertices of the graph are batches, and two conflict when their bitmaps intersect.
 * One bitmap cannot tell a read from a write, so batches that read the same key run in order too.
 */
export class BatchCbaseScheduler implements Scheduler {
  readonly window: number;
  readonly ordersPrefixes = true;
  private readonly claims = new Claims();
  private readonly batchSize: number;
  private readonly bitmapBits: number;
  private readonly memory: BatchMemory;
  private readonly releaser: BatchReleaser;
  /** One for each batch number that has been used. The lowest free number is used first. */
  private readonly bitmaps: Bitmap[] = [];
  private readonly probe: Bitmap;
  private open = NO_BATCH;
  private openCount = 0;
  private lastTicket = 0;

  constructor(options: BatchCbaseSchedulerOptions = {}) {
    const { window = WINDOW_DEFAULT, batchSize = 200, bitmapBits = 1_024_000 } = options;
    checkedCount('the window', window, WINDOW_MAX);
    checkedCount('the batch size', batchSize, WINDOW_MAX);
    checkedCount('the number of bitmap bits', bitmapBits, BITMAP_BITS_MAX);
    const batches = Math.min(window, Math.ceil(window / batchSize) + SHORT_BATCHES);
    if (batches * Bitmap.sizeBytes(bitmapBits) > BITMAPS_BYTES_MAX) {
      throw new InputError(
        'BAD_OPTION',
        `${batches} bitmaps of ${bitmapBits} bits need over 2 GiB; use fewer bits, larger batches or a smaller window`,
      );
    }
    this.window = window;
    this.batchSize = Math.min(batchSize, window);
    this.bitmapBits = bitmapBits;
    this.probe = new Bitmap(bitmapBits);
    this.memory = {
      graph: Graph.allocate(batches),
      firsts: new Int32Array(new SharedArrayBuffer(4 * batches)),
      successors: new Int32Array(new SharedArrayBuffer(4 * window)),
    };
    this.releaser = new BatchReleaser(this.memory);
  }

  insert(ticket: number, access: AccessSet, ready: ReadySink): boolean {
    this.gather(access);
    if (this.open !== NO_BATCH) this.memory.successors[this.lastTicket] = ticket;
    else if (!this.openBatch(ticket)) return false;
    this.lastTicket = ticket;
    this.bitmaps[this.open]!.add(this.claims);
    this.claims.commit();
    if (++this.openCount === this.batchSize) this.flush(ready);
    return true;
  }

  remove(ticket: number, ready: ReadySink): void {
    this.releaser.remove(ticket, ready);
  }

  flush(ready: ReadySink): void {
    const { open, bitmaps, memory } = this;
    if (open === NO_BATCH) return;
    const { graph } = this.releaser;
    memory.successors[this.lastTicket] = ~open;
    graph.lock();
    for (let batch = 0; batch < bitmaps.length; batch++) {
      if (graph.has(batch) && bitmaps[open]!.intersects(bitmaps[batch]!))
        graph.addEdge(batch, open);
    }
    const free = graph.add(open);
    graph.unlock();
    this.open = NO_BATCH;
    if (free) ready.push(memory.firsts[open]!);
  }

  isFree(access: AccessSet): boolean {
    const { bitmaps, probe } = this;
    const { graph } = this.releaser;
    probe.clear();
    this.gather(access);
    probe.add(this.claims);
    let free = true;
    graph.lock();
    for (let batch = 0; free && batch < bitmaps.length; batch++) {
      if (batch === this.open || graph.has(batch)) free = !probe.intersects(bitmaps[batch]!);
    }
    graph.unlock();
    return free;
  }

  share(): Shared {
    return { module: import.meta.url, data: this.memory };
  }

  private gather(access: AccessSet): void {
    const { graph } = this.releaser;
    let idle = this.open === NO_BATCH;
    if (idle) {
      graph.lock();
      idle = graph.isEmpty();
      graph.unlock();
    }
    this.claims.gather(access, idle);
  }

  private openBatch(firstTicket: number): boolean {
    const { graph } = this.releaser;
    let batch = 0;
    graph.lock();
    while (batch < this.bitmaps.length && graph.has(batch)) batch++;
    graph.unlock();
    if (batch === this.memory.graph.size) return false;
    this.bitmaps[batch] ??= new Bitmap(this.bitmapBits);
    this.bitmaps[batch]!.clear();
    this.memory.firsts[batch] = firstTicket;
    this.open = batch;
    this.openCount = 0;
    return true;
  }
}

export function attach(memory: BatchMemory): Releaser {
  return new BatchReleaser(memory);
}
