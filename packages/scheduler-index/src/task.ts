import type { Footprint } from './footprint.js';
import type { Lane, Request } from './lane.js';
import type { Place } from './line.js';

/** One call of `KeyedQueue.run`, from its arrival to its end. */
export class Task {
  readonly footprint: Footprint;
  readonly requests: Request<Task>[] = [];
  /** The lanes that it does not hold yet. */
  blockers = 0;
  /** Where it waits for a turn, once it holds all its lanes. */
  readyPlace: Place<Task> | undefined;
  running = false;
  readonly nested: boolean;
  /** The running task that submitted this one, and is taken to wait for it. */
  parent: Task | undefined;
  readonly children = new Set<Task>();
  wake: () => void = () => {};
  readonly woken = new Promise<void>((resolve) => {
    this.wake = resolve;
  });

  constructor(footprint: Footprint, parent: Task | undefined) {
    this.footprint = footprint;
    this.parent = parent;
    this.nested = parent !== undefined;
  }

  /** A task that waits for nested ones lends them its turn, or they might never get one. */
  get active(): boolean {
    return this.running && this.children.size === 0;
  }

  isInsideHolderOf(lane: Lane<Task>): boolean {
    for (let outer = this.parent; outer; outer = outer.parent) {
      if (lane.holders.has(outer)) return true;
    }
    return false;
  }

  /** Whether this task cannot end before its parent, which is waiting for it. */
  isDeadlocked(): boolean {
    // A cycle must pass through a key that an enclosing task holds, so most need no search.
    for (let outer = this.parent; outer; outer = outer.parent) {
      if (outer.requests.some(({ lane }) => lane.contended)) return this.waitsFor(this.parent);
    }
    return false;
  }

  private waitsFor(other: Task | undefined): boolean {
    const reached = new Set<Task>([this]);
    for (const task of reached) {
      if (task === other) return true;
      for (const child of task.children) reached.add(child);
      for (const request of task.requests) {
        for (const blocker of request.lane.blockersOf(request)) reached.add(blocker);
      }
    }
    return false;
  }
}
