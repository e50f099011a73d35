import { WRITE } from './claims.js';
import { Line, type Place } from './line.js';

export interface Request<Task> {
  readonly task: Task;
  /** A read, an intent or a write, as in the index. */
  readonly mode: number;
  readonly lane: Lane<Task>;
  /** Where it waits; undefined once it holds the key. */
  place: Place<Request<Task>> | undefined;
}

/** What a bucket is to the index, for one exact name on one thread: its holders and their queue. */
export class Lane<Task> {
  readonly key: string;
  readonly holders = new Set<Task>();
  private readonly waiting = new Line<Request<Task>>();
  private heldMode = WRITE;

  constructor(key: string) {
    this.key = key;
  }

  get contended(): boolean {
    return this.waiting.first !== undefined;
  }

  /** With `mayPass`, it joins holders of its own mode even though others wait. */
  enter(task: Task, mode: number, mayPass: boolean): Request<Task> {
    const request: Request<Task> = { task, mode, lane: this, place: undefined };
    if (this.admits(request) && (mayPass || !this.contended)) this.grant(request);
    else request.place = this.waiting.join(request);
    return request;
  }

  /** Takes out a holder or a waiter, and reports each task that holds the key as a result. */
  leave(request: Request<Task>, onGranted: (task: Task) => void): void {
    const { waiting } = this;
    if (request.place) waiting.leave(request.place);
    else this.holders.delete(request.task);
    while (waiting.first && this.admits(waiting.first.item)) {
      const heir = waiting.first.item;
      waiting.leave(waiting.first);
      this.grant(heir);
      onGranted(heir.task);
    }
  }

  /** The tasks that must end before the request is granted, short of those that they wait for. */
  *blockersOf(request: Request<Task>): Generator<Task> {
    if (!request.place) return;
    for (let place = request.place.ahead; place; place = place.ahead) {
      if ((request.mode | place.item.mode) === WRITE) yield place.item.task;
      if (place.item.mode === WRITE) return;
    }
    yield* this.holders;
  }

  private admits({ mode }: Request<Task>): boolean {
    return this.holders.size === 0 || (mode | this.heldMode) !== WRITE;
  }

  private grant(request: Request<Task>): void {
    request.place = undefined;
    this.holders.add(request.task);
    this.heldMode = request.mode;
  }
}
