import { invariant, Queue } from '@psmr/core';
import type { Executor } from '@psmr/executor';
import type { Chosen } from '@psmr/paxos';
import { decodeBatch } from './batch.js';
import type { Client } from './client.js';
import { Feeder, type Owner, type Steps } from './feeder.js';
import type { ReplicatedState } from './replicated-state.js';
import type { Proposal, Request } from './request.js';

/** Every replica stops for a checkpoint after the first batch in each such span of log time. */
const CHECKPOINT_MS = 2000;
/** After this many commands the event loop gets a turn. */
const COMMANDS_PER_TURN = 16_384;

export interface ApplierHost {
  nextChosen(): Chosen | undefined;
  /** For a value that this replica proposed as the present leader: what waits for each section. */
  proposalsOf(chosen: Chosen): readonly Proposal[] | undefined;
  /** The executor has all of the request. */
  onSubmitted(request: Request): void;
  onBatch(sizeBytes: number, commands: number): void;
  /** Nothing is running, and every replica passes this same point. */
  onCheckpoint(): void;
  wake(): void;
}

/** Decides what the executor gets next: a chosen batch, reads that may run, or a moment of quiet. */
export class Applier {
  readonly feeder: Feeder;
  private readonly state: ReplicatedState;
  private readonly executor: Executor<Owner>;
  private readonly host: ApplierHost;
  private readonly readable = new Queue<Request>();
  private readonly quietTasks: (() => void)[] = [];
  private underWay: Steps | undefined;
  private suspended = false;
  private closed = false;
  private abandonWait = (): void => {};

  constructor(state: ReplicatedState, executor: Executor<Owner>, host: ApplierHost) {
    this.state = state;
    this.executor = executor;
    this.host = host;
    this.feeder = new Feeder(state, executor);
  }

  /** The state is exactly that of `state.slot`. */
  get quiet(): boolean {
    return !this.suspended && !this.underWay && this.executor.pending === 0;
  }

  get restoring(): boolean {
    return this.suspended;
  }

  /** Runs the task at the next slot boundary, once everything before it has finished. */
  whenQuiet(task: () => void): void {
    this.quietTasks.push(task);
    this.host.wake();
  }

  /** Like `whenQuiet`, and nothing more is applied until the task is done. One at a time. */
  async exclusively(task: () => Promise<void>): Promise<void> {
    if (this.closed) return;
    await new Promise<void>((resolve) => {
      this.abandonWait = resolve;
      this.whenQuiet(() => {
        this.suspended = true;
        resolve();
      });
    });
    if (this.closed) return;
    await task();
    this.suspended = false;
    this.host.wake();
  }

  close(): void {
    this.closed = true;
    this.abandonWait();
  }

  /** Queues those of the client's requests that are cleared and have nothing ahead of them. */
  releaseReads({ requests }: Client): void {
    while (requests.peek()?.cleared) this.readable.push(requests.shift() as Request);
  }

  /** Goes as far as the log and the executor allow. */
  advance(): void {
    this.feeder.beginTurn();
    const turnEnd = this.feeder.commands + COMMANDS_PER_TURN;
    while (!this.suspended && !this.closed) {
      this.underWay ??= this.nextWork();
      if (!this.underWay?.next().done) break;
      this.underWay = undefined;
      if (this.feeder.commands < turnEnd) continue;
      this.host.wake();
      break;
    }
    if (this.feeder.turnIsFull) this.host.wake();
    this.executor.flush();
  }

  private nextWork(): Steps | undefined {
    if (this.quietTasks.length > 0) return this.runQuietTask();
    if (this.readable.length > 0) return this.runReadable();
    const chosen = this.host.nextChosen();
    return chosen && this.applyBatch(chosen);
  }

  private *runQuietTask(): Steps {
    yield* this.feeder.drain();
    this.quietTasks.shift()?.();
  }

  private *applyBatch(chosen: Chosen): Steps {
    const { state } = this;
    const { position } = this.feeder;
    invariant(chosen.slot === state.slot + 1, 'slots are applied in order');
    const batch = decodeBatch(chosen.value);
    const before = { commands: this.feeder.commands, timeMs: state.timeMs };
    if ('membership' in batch) {
      const { membership } = batch;
      if (membership.version > (state.membership?.version ?? 0)) state.membership = membership;
    } else if ('level' in batch) {
      state.level = Math.max(state.level, batch.level);
    } else if ('rewind' in batch) {
      if (state.rewind(batch.rewind)) {
        Object.assign(position, { timeMs: state.timeMs, slot: chosen.slot, offset: 0 });
        yield* this.feeder.applyUpkeep(batch.rewind.command);
      }
    } else {
      state.timeMs = Math.max(state.timeMs, batch.timeMs - state.rewoundMs);
      position.timeMs = state.timeMs;
      position.slot = chosen.slot;
      position.offset = 0;
      const proposals = this.host.proposalsOf(chosen);
      for (let i = 0; i < batch.sections.length; i++) {
        yield* this.applySection({ ...proposals?.[i], section: batch.sections[i]! });
      }
    }
    state.slot = chosen.slot;
    this.host.onBatch(chosen.value.length, this.feeder.commands - before.commands);
    if (Math.floor(state.timeMs / CHECKPOINT_MS) > Math.floor(before.timeMs / CHECKPOINT_MS)) {
      state.sessions.closeIdle(state.timeMs);
      yield* this.feeder.drain();
      this.host.onCheckpoint();
    }
  }

  private *applySection({ section, request, onApplied }: Proposal): Steps {
    const { sessions, timeMs } = this.state;
    if (request) yield* this.runReadsAheadOf(request);
    let succeeded = true;
    switch (section.kind) {
      case 'writes':
        yield* this.feeder.applyWrites(section, request);
        break;
      case 'open':
        succeeded = sessions.open(section.session, section.limits, timeMs);
        break;
      case 'close':
        sessions.close(section.session);
        break;
      case 'upkeep':
        yield* this.feeder.applyUpkeep(section.items);
        break;
    }
    onApplied?.(succeeded);
    if (!request) return;
    yield* this.finish(request);
    this.releaseReads(request.client);
  }

  /**
   * This request was proposed after those reads arrived and is now chosen, which shows as well as a
   * read round would that no other leader had taken over.
   */
  private *runReadsAheadOf(request: Request): Steps {
    const { requests } = request.client;
    for (let ahead = requests.shift(); ahead && ahead !== request; ahead = requests.shift()) {
      this.readable.push(ahead);
    }
    if (this.readable.length > 0) yield* this.runReadable();
  }

  private *runReadable(): Steps {
    for (let request = this.readable.shift(); request; request = this.readable.shift()) {
      yield* this.finish(request);
    }
  }

  private *finish(request: Request): Steps {
    yield* this.feeder.finishReads(request);
    this.host.onSubmitted(request);
  }
}
