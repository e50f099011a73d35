import { AsyncLocalStorage } from 'node:async_hooks';
import { checkedCount, PsmrError } from '@psmr/core';
import { onAbort } from './abort.js';
import { badTask, Footprint, type Modes } from './footprint.js';
import { Lane } from './lane.js';
import { Line } from './line.js';
import { PrefixLengths } from './prefix-lengths.js';
import { Task } from './task.js';

export interface KeyedQueueOptions {
  /** The most tasks that run at once, not counting any that wait for nested ones. 16 by default. */
  readonly concurrency?: number | undefined;
  /** The most tasks that can be pending, whether waiting or running. 65,536 by default. */
  readonly pendingMax?: number | undefined;
}

export interface TaskOptions {
  readonly read?: readonly string[] | undefined;
  readonly write?: readonly string[] | undefined;
  /** Each prefix stands for all keys that begin with it. */
  readonly readPrefix?: readonly string[] | undefined;
  readonly writePrefix?: readonly string[] | undefined;
  /** Withdraws a task that has not started. One that has is given the signal, and keeps its keys. */
  readonly signal?: AbortSignal | undefined;
  /** For a task submitted from inside another: says that the outer one will not wait for it. */
  readonly detached?: boolean | undefined;
}

const TASKS_MAX = 2 ** 24;

/** For each queue, the task inside which the current code was started. */
const enclosing = new AsyncLocalStorage<ReadonlyMap<KeyedQueue, Task>>();

/**
 * Runs async functions concurrently, except that two which share a key, where either writes it, run
 * in the order of their submission and never overlap. A prefix shares every key that begins with it.
 */
export class KeyedQueue {
  private readonly concurrency: number;
  private readonly pendingMax: number;
  private readonly lanes = new Map<string, Lane<Task>>();
  private readonly ready = new Line<Task>();
  /** These go first, so that a lent turn is not used to start ever more outer tasks. */
  private readonly readyNested = new Line<Task>();
  private active = 0;
  private readonly tasks = new Set<Task>();
  private readonly lengths = new PrefixLengths();
  private nextEnd: Promise<void> | undefined;
  private announceEnd: (() => void) | undefined;

  constructor({ concurrency = 16, pendingMax = 65_536 }: KeyedQueueOptions = {}) {
    this.concurrency = checkedCount('concurrency', concurrency, TASKS_MAX);
    this.pendingMax = checkedCount('pendingMax', pendingMax, TASKS_MAX);
  }

  /** Tasks that are waiting or running. */
  get pending(): number {
    return this.tasks.size;
  }

  /**
   * Settles as `work` does. It rejects without calling `work` if the signal aborts first, if the
   * queue is full (`QUEUE_FULL`), or if a nested task would wait for its own caller (`DEADLOCK`).
   */
  async run<Result>(
    options: TaskOptions,
    work: (signal: AbortSignal | undefined) => Result | PromiseLike<Result>,
  ): Promise<Result> {
    const { signal } = options;
    const footprint = new Footprint(options);
    if (typeof work !== 'function') throw badTask('run takes the keys and then a function');
    signal?.throwIfAborted();
    if (this.tasks.size === this.pendingMax) throw queueFull(this.pendingMax);
    const scope = new Map(enclosing.getStore());
    const outer = options.detached ? undefined : scope.get(this);
    const task = new Task(footprint, outer?.running ? outer : undefined);
    const stopListening = signal && onAbort(signal, task.wake);
    this.insert(task);
    try {
      if (task.isDeadlocked()) throw deadlock();
      this.dispatch();
      await task.woken;
      signal?.throwIfAborted();
      return await enclosing.run(scope.set(this, task), work, signal);
    } finally {
      stopListening?.();
      this.remove(task);
    }
  }

  /** Resolves when the queue is not full, so that a producer can wait instead of being refused. */
  async room(): Promise<void> {
    while (this.tasks.size === this.pendingMax) {
      this.nextEnd ??= new Promise((resolve) => {
        this.announceEnd = resolve;
      });
      await this.nextEnd;
    }
  }

  private insert(task: Task): void {
    const { footprint } = task;
    footprint.fitPrefixes((length) => this.lengths.fit(length, this.onNewLength));
    this.lengths.onInsert(footprint.prefixLengths());
    this.tasks.add(task);
    if (task.parent?.active) this.active--;
    task.parent?.children.add(task);
    this.enter(task, footprint.lanes(this.lengths.all));
    this.enqueueIfFree(task);
  }

  /** No pending prefix has this length, so the lanes that pending tasks now enter make none of them wait. */
  private readonly onNewLength = (length: number): void => {
    for (const task of this.tasks) {
      const modes = task.footprint.addLanesInside(length, new Map());
      // It may be in some of them from an earlier use of this length.
      for (const { lane } of task.requests) modes.delete(lane.key);
      this.enter(task, modes);
    }
  };

  private enter(task: Task, modes: Modes): void {
    for (const [key, mode] of modes) {
      const lane = this.lanes.get(key) ?? new Lane<Task>(key);
      this.lanes.set(key, lane);
      const request = lane.enter(task, mode, task.isInsideHolderOf(lane));
      task.requests.push(request);
      if (request.place) task.blockers++;
    }
  }

  private remove(task: Task): void {
    if (task.readyPlace) this.lineOf(task).leave(task.readyPlace);
    if (task.active) this.active--;
    task.running = false;
    task.parent?.children.delete(task);
    if (task.parent?.active) this.active++;
    for (const child of task.children) child.parent = undefined;
    task.children.clear();
    for (const request of task.requests) {
      request.lane.leave(request, (heir) => {
        heir.blockers--;
        this.enqueueIfFree(heir);
      });
      if (request.lane.holders.size === 0) this.lanes.delete(request.lane.key);
    }
    this.lengths.onRemove(task.footprint.prefixLengths());
    this.tasks.delete(task);
    this.nextEnd = undefined;
    this.announceEnd?.();
    this.dispatch();
  }

  private enqueueIfFree(task: Task): void {
    if (task.blockers === 0) task.readyPlace = this.lineOf(task).join(task);
  }

  private lineOf(task: Task): Line<Task> {
    return task.nested ? this.readyNested : this.ready;
  }

  private dispatch(): void {
    while (this.active < this.concurrency) {
      const place = this.readyNested.first ?? this.ready.first;
      if (!place) return;
      const task = place.item;
      this.lineOf(task).leave(place);
      task.readyPlace = undefined;
      task.running = true;
      this.active++;
      task.wake();
    }
  }
}

const queueFull = (pendingMax: number): PsmrError =>
  new PsmrError('QUEUE_FULL', `${pendingMax} tasks are pending; await room() or raise pendingMax`);

const deadlock = (): PsmrError =>
  new PsmrError(
    'DEADLOCK',
    'a nested task needs a key that cannot be free until the task that submitted it ends; do the work in that task, or pass detached: true and do not await it',
  );
