import {
  type AccessSet,
  type InputError,
  type LogPosition,
  limits,
  Reader,
  type Scheduler,
  type Shared,
} from '@psmr/core';
import { Activity } from './activity.js';
import { Completions } from './completions.js';
import type { EventOrder, OpenSlot } from './event-order.js';
import { Commands, Replies } from './mailboxes.js';
import { ReadyQueue } from './ready-queue.js';
import { outcomeOf } from './run-command.js';
import { Threads, type WorkerSetup } from './threads.js';
import { TicketStack } from './ticket-stack.js';
import { NO_TICKET } from './words.js';

export interface RunningCommand {
  readonly position: LogPosition;
  readonly command: Uint8Array;
}

interface PoolListener<Owner> {
  readonly events: EventOrder | undefined;
  onCompletion(owner: Owner, id: number, reply: Reader | InputError): void;
  onProgress(): void;
  onFailure(error: unknown): void;
}

/** While workers have a backlog, the main thread sleeps through this share of it, or this long. */
const NAP_SHARE = 1 / 4;
const NAP_MS = 1;

/** The main thread's side of the workers: it gives out tickets and takes in replies. */
export class WorkerPool<Owner> {
  pending = 0;
  waited = 0;
  readonly activities: readonly Activity[];
  private readonly scheduler: Scheduler;
  private readonly listener: PoolListener<Owner>;
  private readonly setup: WorkerSetup;
  private readonly threads = new Threads();
  private readonly ready: ReadyQueue;
  private readonly completions: Completions;
  private readonly commands: Commands;
  private readonly replies: Replies;
  private readonly unused: TicketStack;
  private readonly unpublished: TicketStack;
  private readonly finished: TicketStack;
  private readonly owners: (Owner | undefined)[];
  private readonly ids: Float64Array;
  /** By ticket, for a command that may publish. */
  private readonly openSlots: (OpenSlot | undefined)[];
  private readonly offsets: Float64Array;
  private readonly event = new Reader();
  private watching = false;
  private halted = false;
  private paused = false;
  private onResume = (): void => {};

  constructor(machine: Shared, scheduler: Scheduler, workers: number, to: PoolListener<Owner>) {
    const { window } = scheduler;
    const setup: WorkerSetup = {
      window,
      machine,
      scheduler: scheduler.share(),
      ready: ReadyQueue.allocate(window),
      completions: Completions.allocate(window),
      activity: Activity.allocate(workers),
      commands: Commands.allocate(window, limits.commandBytesMax),
      replies: Replies.allocate(
        window,
        limits.replyBytesMax + (to.events ? limits.eventBytesMax : 0),
      ),
    };
    this.scheduler = scheduler;
    this.listener = to;
    this.setup = setup;
    this.ready = new ReadyQueue(setup.ready);
    this.completions = new Completions(setup.completions);
    this.commands = new Commands(setup.commands);
    this.replies = new Replies(setup.replies);
    this.activities = Array.from({ length: workers }, (_, i) => new Activity(setup.activity, i));
    this.unused = new TicketStack(window);
    this.unpublished = new TicketStack(window);
    this.finished = new TicketStack(window);
    this.owners = new Array(window).fill(undefined);
    this.ids = new Float64Array(window);
    this.openSlots = new Array(window).fill(undefined);
    this.offsets = new Float64Array(window);
    for (let ticket = window - 1; ticket >= 0; ticket--) this.unused.push(ticket);
  }

  start(): Promise<void> {
    return this.threads.start(this.setup, this.activities.length, this.listener.onFailure);
  }

  add(
    command: Reader,
    position: LogPosition,
    access: AccessSet,
    owner: Owner,
    id: number,
  ): boolean {
    const { unused, unpublished, commands } = this;
    if (unused.length === 0) return false;
    const ticket = unused.tickets[unused.length - 1]!;
    const events = access.readOnly ? undefined : this.listener.events;
    if (!commands.put(ticket, command, position, events !== undefined)) return false;
    const readyBefore = unpublished.length;
    if (!this.scheduler.insert(ticket, access, unpublished)) {
      commands.discard(ticket);
      return false;
    }
    unused.pop();
    if (unpublished.length === readyBefore) this.waited++;
    this.owners[ticket] = owner;
    this.ids[ticket] = id;
    this.openSlots[ticket] = events?.begin(position);
    this.offsets[ticket] = position.offset;
    this.pending++;
    return true;
  }

  flush(): void {
    if (this.pending === 0 || this.halted) return;
    this.scheduler.flush(this.unpublished);
    this.ready.publish(this.unpublished, 0);
    this.unpublished.length = 0;
    if (!this.watching) this.watch().catch(this.listener.onFailure);
  }

  pauseCompletions(): void {
    this.paused = true;
  }

  resumeCompletions(): void {
    this.paused = false;
    this.onResume();
  }

  /** The command of a running ticket cannot change under us: only this thread discards it. */
  running(): RunningCommand[] {
    return this.activities
      .map((activity) => activity.ticket)
      .filter((ticket) => ticket !== NO_TICKET)
      .map((ticket) => ({
        position: this.commands.position(ticket, { timeMs: 0, slot: 0, offset: 0 }),
        command: new Uint8Array(this.commands.open(ticket).rest()),
      }));
  }

  /** Starts no further command and takes no lock again, since a dead worker may hold any. */
  halt(): void {
    if (this.halted) return;
    this.halted = true;
    this.ready.close();
    this.completions.wake();
    this.onResume();
    this.threads.keepProcessAlive(false);
  }

  async close(): Promise<void> {
    this.halt();
    await this.threads.stop();
    for (const activity of this.activities) activity.end();
  }

  /** Delivers completions for as long as anything is pending. */
  private async watch(): Promise<void> {
    this.watching = true;
    this.threads.keepProcessAlive(true);
    let flowing = true;
    while (this.pending > 0 && !this.halted) {
      // Waking this thread costs as much as a short command. After a nap in which nothing
      // finished, commands are slow: then the first to finish wakes it, and no timer does.
      const run = flowing ? Math.floor((this.pending - this.activities.length) * NAP_SHARE) : 1;
      await (run > 1 ? this.completions.wait(run, NAP_MS) : this.completions.wait(1, Infinity));
      this.completions.collect(this.finished);
      flowing = this.finished.length > 0;
      while (this.finished.length > 0 && !this.halted) {
        if (this.paused) await this.resumption();
        else this.deliver(this.finished.pop());
      }
      if (flowing && !this.halted) this.listener.onProgress();
    }
    this.watching = false;
    if (!this.halted) this.threads.keepProcessAlive(false);
  }

  private resumption(): Promise<void> {
    return new Promise((resolve) => {
      this.onResume = resolve;
      this.listener.onProgress();
    });
  }

  private deliver(ticket: number): void {
    const { replies } = this;
    const owner = this.owners[ticket] as Owner;
    this.owners[ticket] = undefined;
    this.commands.discard(ticket);
    this.pending--;
    const outcome = outcomeOf(replies.split(ticket, this.event), replies.refused(ticket));
    const openSlot = this.openSlots[ticket];
    this.openSlots[ticket] = undefined;
    if (openSlot) this.listener.events?.finish(openSlot, this.offsets[ticket]!, this.event);
    this.listener.onCompletion(owner, this.ids[ticket]!, outcome);
    if (!this.halted) replies.discard(ticket);
    this.unused.push(ticket);
  }
}
