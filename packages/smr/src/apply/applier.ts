import { invariant, Queue, Reader } from '@psmr/core';
import type { Chosen } from '@psmr/paxos';
import { UNLOGGED } from '../sessions/reply-cache.js';
import { decodeBatch, type Section, type Writes } from '../wire/batch.js';
import { type Result, readResult } from '../wire/results.js';
import { deduplicate } from './deduplicate.js';
import { prefetch } from './prefetch.js';
import type { ReplicatedState } from './replicated-state.js';
import type { Proposal, Request } from './request.js';
import { type Recipient, type Steps, Submitter, unloggedRecipient } from './submitter.js';
import { UnloggedReads } from './unlogged-reads.js';

/** Every replica stops for a checkpoint after the first batch in each such span of log time. */
const CHECKPOINT_MS = 2000;
/** After this many commands the event loop gets a turn. */
const COMMANDS_PER_TURN = 16_384;
const NOBODY = unloggedRecipient(undefined, false);

export interface ApplierHost {
  nextChosen(): Chosen | undefined;
  /** Who waits for each section of the batch, if this replica proposed it and still leads. */
  takeProposals?(chosen: Chosen): readonly Proposal[] | undefined;
  onBatch?(sizeBytes: number, commands: number): void;
  /** Nothing is running, and every replica passes this same point. */
  onCheckpoint?(): void;
  /** The state has been replaced by a snapshot's. */
  onRestored?(): void;
  wake(): void;
}

/** Decides what the executor gets next: a chosen batch, reads that may run, or a moment of quiet. */
export class Applier {
  /** The state is being replaced, and must not be looked at. */
  restoring = false;
  readonly state: ReplicatedState;
  readonly submitter: Submitter;
  private readonly host: ApplierHost;
  private readonly reads: UnloggedReads;
  private readonly quietTasks: (() => void)[] = [];
  private readonly asides = new Queue<{ command: Reader; recipient: Recipient }>();
  private readonly command = new Reader();
  private underWay: Steps | undefined;
  private closed = false;
  private abandonWait = (): void => {};

  constructor(state: ReplicatedState, host: ApplierHost) {
    this.state = state;
    this.submitter = new Submitter(state);
    this.host = host;
    this.reads = new UnloggedReads(state, this.submitter);
  }

  /** The state is exactly that of `state.slot`. */
  get quiet(): boolean {
    return !this.restoring && !this.underWay && this.submitter.executor.pending === 0;
  }

  /** Goes as far as the log and the executor allow. */
  advance(): void {
    const { submitter } = this;
    submitter.beginTurn();
    const turnEnd = submitter.loggedCommands + COMMANDS_PER_TURN;
    while (!this.restoring && !this.closed) {
      this.underWay ??= this.nextWork();
      if (!this.underWay?.next().done) break;
      this.underWay = undefined;
      if (submitter.loggedCommands < turnEnd) continue;
      this.host.wake();
      break;
    }
    if (submitter.turnIsFull) this.host.wake();
    submitter.executor.flush();
  }

  /** Lets a request that logs nothing run, as soon as its client's earlier ones have. */
  confirm(request: Request): void {
    request.confirmed = true;
    this.reads.releaseConfirmed(request.queue);
  }

  /** Runs a command that claims no key, and that is neither logged nor a client's. */
  runAside(command: Reader, onResult: (result: Result) => void): void {
    this.asides.push({ command, recipient: { ...NOBODY, onResult } });
    this.host.wake();
  }

  /** Runs the task at the next slot boundary, once everything before it has finished. */
  whenQuiet(task: () => void): void {
    this.quietTasks.push(task);
    this.host.wake();
  }

  /** Like `whenQuiet`, for a task that replaces the state. Nothing is applied until it is done. */
  async restore(task: () => Promise<void>): Promise<void> {
    if (this.closed) return;
    await new Promise<void>((resolve) => {
      this.abandonWait = resolve;
      this.whenQuiet(() => {
        this.restoring = true;
        resolve();
      });
    });
    if (this.closed) return;
    await task();
    this.host.onRestored?.();
    this.restoring = false;
    this.host.wake();
  }

  close(): void {
    this.closed = true;
    this.abandonWait();
  }

  private nextWork(): Steps | undefined {
    if (this.quietTasks.length > 0) return this.runQuietTask();
    if (this.asides.length > 0) return this.submitAside();
    if (this.reads.anyReady) return this.reads.submitReady();
    const chosen = this.host.nextChosen();
    return chosen && this.applyBatch(chosen);
  }

  private *runQuietTask(): Steps {
    yield* this.submitter.drain();
    this.quietTasks.shift()?.();
  }

  private *submitAside(): Steps {
    const { command, recipient } = this.asides.shift()!;
    while (!this.submitter.submit(command, recipient, 0)) yield;
  }

  private *applyBatch(chosen: Chosen): Steps {
    const { state, submitter } = this;
    invariant(chosen.slot === state.slot + 1, 'slots are applied in order');
    const batch = decodeBatch(chosen.value);
    const before = { commands: submitter.loggedCommands, timeMs: state.timeMs };
    if ('sections' in batch) {
      state.timeMs = Math.max(state.timeMs, batch.timeMs - state.rewoundMs);
      this.enter(chosen.slot);
      const proposals = this.host.takeProposals?.(chosen);
      for (const section of batch.sections) {
        if (section.kind === 'writes') prefetch(state.machine, section.items, 'writes');
      }
      for (let i = 0; i < batch.sections.length; i++) {
        yield* this.applySection(batch.sections[i]!, proposals?.[i]);
      }
    } else if ('membership' in batch) {
      const { membership } = batch;
      if (membership.version > (state.membership?.version ?? 0)) state.membership = membership;
    } else if ('level' in batch) {
      state.level = Math.max(state.level, batch.level);
    } else if (state.rewind(batch.rewind)) {
      this.enter(chosen.slot);
      while (!submitter.submitLogged(batch.rewind.command, NOBODY, 0)) yield;
    }
    state.slot = chosen.slot;
    this.host.onBatch?.(chosen.value.length, submitter.loggedCommands - before.commands);
    if (Math.floor(state.timeMs / CHECKPOINT_MS) > Math.floor(before.timeMs / CHECKPOINT_MS)) {
      state.sessions.closeIdle(state.timeMs);
      yield* submitter.drain();
      this.host.onCheckpoint?.();
    }
  }

  private enter(slot: number): void {
    const { position } = this.submitter;
    position.timeMs = this.state.timeMs;
    position.slot = slot;
    position.offset = 0;
  }

  private *applySection(section: Section, proposal: Proposal | undefined): Steps {
    const { state, reads } = this;
    const request = proposal?.request;
    if (request) reads.releaseAheadOf(request);
    if (request && reads.anyReady) yield* reads.submitReady();
    let succeeded = true;
    if (section.kind === 'writes') yield* this.applyWrites(section, request);
    else if (section.kind === 'close') state.sessions.close(section.session);
    else if (section.kind === 'open') {
      succeeded = state.sessions.open(section.session, section.limits, state.timeMs);
    } else if (section.kind === 'upkeep') {
      while (!this.submitter.submitLogged(section.items, NOBODY, 0)) yield;
    }
    proposal?.onApplied?.(succeeded);
    if (!request) return;
    yield* reads.submitRest(request);
    reads.releaseConfirmed(request.queue);
  }

  /** Submits the writes that are new, with the client's reads between them just where it sent them. */
  private *applyWrites(section: Writes, request: Request | undefined): Steps {
    const { submitter, reads } = this;
    const { items, firstSequence } = section;
    const sink = request?.sink;
    const session = yield* deduplicate(section, sink, this.state, submitter);
    if (!session) return;
    if (request) prefetch(this.state.machine, request.reads, 'reads');
    const reservation = request?.reservation;
    const recipient: Recipient = {
      session,
      sink,
      numbered: true,
      reservation,
      onResult: undefined,
    };
    for (let sequence = session.next; !items.done; sequence++) {
      while (request && !reads.submitBefore(request, sequence - firstSequence)) yield;
      session.next = sequence + 1;
      if (items.nil()) {
        // This command only reads, so the log holds no more of it than its number.
        this.state.sessions.remember(session, sequence, UNLOGGED);
        continue;
      }
      const item = readResult(items, this.command);
      reservation?.enter();
      if (!(item instanceof Reader)) submitter.complete(recipient, sequence, item);
      else while (!submitter.submitLogged(item, recipient, sequence)) yield;
    }
  }
}
