import { InputError, invariant, Queue, Reader } from '@psmr/core';
import type { Executor } from '@psmr/executor';
import type { Chosen } from '@psmr/paxos';
import { decodeBatch, tooNew, type Writes } from './batch.js';
import { AGAIN, type Client } from './client.js';
import type { ReplicatedState } from './replicated-state.js';
import type { Proposal, Request } from './request.js';
import { type Result, readResult } from './results.js';
import type { Session } from './session.js';

/** Every replica stops for a checkpoint after the first batch in each such span of log time. */
const CHECKPOINT_MS = 2000;
/** After this many commands the event loop gets a turn. */
const COMMANDS_PER_TURN = 16_384;

/** Who gets a command's result. */
export interface Owner {
  readonly session: Session | undefined;
  readonly client: Client | undefined;
  /** The client sent the command as a write. */
  readonly numbered: boolean;
}

const NOBODY: Owner = { session: undefined, client: undefined, numbered: false };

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

/** A piece of work that yields whenever it has to wait for the executor. */
type Steps = Generator<void, void, void>;

/**
 * Feeds the executor: chosen batches in log order, less the writes that have run already, and the
 * reads that may run. A client's reads go in between its writes just where it sent them.
 */
export class Applier {
  private readonly state: ReplicatedState;
  private readonly executor: Executor<Owner>;
  private readonly host: ApplierHost;
  private readonly position = { timeMs: 0, slot: 0, offset: 0 };
  private readonly command = new Reader();
  private readonly readable = new Queue<Request>();
  private readonly quietTasks: (() => void)[] = [];
  private underWay: Steps | undefined;
  private commands = 0;
  private suspended = false;
  private closed = false;
  private abandonWait = (): void => {};

  constructor(state: ReplicatedState, executor: Executor<Owner>, host: ApplierHost) {
    this.state = state;
    this.executor = executor;
    this.host = host;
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

  complete({ session, client, numbered }: Owner, id: number, result: Result): void {
    if (session) this.state.sessions.remember(session, id, result);
    if (numbered) client?.answerWrite(id, result);
    else client?.answerRead(id, result);
  }

  /** Goes as far as the log and the executor allow. */
  advance(): void {
    const turnEnd = this.commands + COMMANDS_PER_TURN;
    while (!this.suspended && !this.closed) {
      this.underWay ??= this.nextWork();
      if (!this.underWay?.next().done) break;
      this.underWay = undefined;
      if (this.commands < turnEnd) continue;
      this.host.wake();
      break;
    }
    this.executor.flush();
  }

  private nextWork(): Steps | undefined {
    if (this.quietTasks.length > 0) return this.runQuietTask();
    if (this.readable.length > 0) return this.runReadable();
    const chosen = this.host.nextChosen();
    return chosen && this.applyBatch(chosen);
  }

  private *runQuietTask(): Steps {
    yield* this.drain();
    this.quietTasks.shift()?.();
  }

  private *drain(): Steps {
    while (this.executor.pending > 0) yield;
  }

  private *applyBatch(chosen: Chosen): Steps {
    const { state, position } = this;
    invariant(chosen.slot === state.slot + 1, 'slots are applied in order');
    const batch = decodeBatch(chosen.value);
    const before = { commands: this.commands, timeMs: state.timeMs };
    if ('membership' in batch) {
      const { membership } = batch;
      if (membership.version > (state.membership?.version ?? 0)) state.membership = membership;
    } else {
      state.timeMs = Math.max(state.timeMs, batch.timeMs);
      position.timeMs = state.timeMs;
      position.slot = chosen.slot;
      position.offset = 0;
      const proposals = this.host.proposalsOf(chosen);
      for (let i = 0; i < batch.sections.length; i++) {
        yield* this.applySection({ ...proposals?.[i], section: batch.sections[i]! });
      }
    }
    state.slot = chosen.slot;
    this.host.onBatch(chosen.value.length, this.commands - before.commands);
    if (Math.floor(state.timeMs / CHECKPOINT_MS) > Math.floor(before.timeMs / CHECKPOINT_MS)) {
      state.sessions.closeIdle(state.timeMs);
      yield* this.drain();
      this.host.onCheckpoint();
    }
  }

  private *applySection({ section, request, onApplied }: Proposal): Steps {
    const { sessions, timeMs } = this.state;
    if (request) yield* this.runReadsAheadOf(request);
    let succeeded = true;
    switch (section.kind) {
      case 'writes':
        yield* this.applyWrites(section, request);
        break;
      case 'open':
        succeeded = sessions.open(section.session, section.limits, timeMs);
        break;
      case 'close':
        sessions.close(section.session);
        break;
      case 'upkeep':
        while (!this.submitWrite(section.items, NOBODY, 0)) yield;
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
    this.position.timeMs = this.state.timeMs;
    for (let request = this.readable.shift(); request; request = this.readable.shift()) {
      yield* this.finish(request);
    }
  }

  private *finish(request: Request): Steps {
    while (!this.submitReads(request, Number.POSITIVE_INFINITY)) yield;
    this.host.onSubmitted(request);
  }

  private *applyWrites(section: Writes, request: Request | undefined): Steps {
    const { items, firstSequence, settledBelow } = section;
    const client = request?.client;
    const session = this.state.sessions.use(section.session, settledBelow, this.state.timeMs);
    if (!session || firstSequence - section.unlogged > session.next) {
      // A gap: a deposed leader's batch outlived the one before it. The client sends both again.
      if (client) yield* this.drain();
      client?.end(session ? undefined : ['expired']);
      return;
    }

    session.next = Math.max(session.next, firstSequence);
    let sequence = firstSequence;
    if (sequence < session.next) {
      if (client) yield* this.drain();
      const recall = client && session.recall();
      for (; sequence < session.next && !items.done; sequence++) {
        if (items.nil()) continue;
        readResult(items, this.command);
        if (recall) client.answerWrite(sequence, recall(sequence));
      }
    }

    const owner: Owner = { session, client, numbered: true };
    for (; !items.done; sequence++) {
      while (request && !this.submitReads(request, sequence - firstSequence)) yield;
      session.next = sequence + 1;
      if (items.nil()) continue;
      const item = readResult(items, this.command);
      if (!(item instanceof Reader)) this.complete(owner, sequence, item);
      else while (!this.submitWrite(item, owner, sequence)) yield;
    }
  }

  private submitWrite(command: Reader, owner: Owner, sequence: number): boolean {
    const { position } = this;
    try {
      if (!this.executor.submit(command, position, owner, sequence)) return false;
    } catch (error) {
      // The leader understood it. To skip it here would be to part ways with the others.
      if (error instanceof InputError) throw tooNew(`a logged command (${error.message})`);
      throw error;
    }
    position.offset++;
    this.commands++;
    return true;
  }

  /** Submits the reads that follow at most `writes` writes. Returns false if it has to wait. */
  private submitReads(request: Request, writes: number): boolean {
    const { reads, client } = request;
    if (request.asides.length > 0 && !this.submitAsides(request, writes)) return false;
    if (reads.done) return true;
    const owner: Owner = { session: undefined, client, numbered: false };
    while (!reads.done) {
      const start = reads.at;
      const id = reads.uint();
      const due = reads.uint() <= writes;
      const item = readResult(reads, this.command);
      if (due && (client.swamped || !(item instanceof Reader))) {
        client.answerRead(id, item instanceof Reader ? AGAIN : item);
      } else if (!due || !this.executor.submit(this.command, this.position, owner, id)) {
        reads.at = start;
        return !due;
      }
    }
    return true;
  }

  private submitAsides({ asides, client, firstSequence }: Request, writes: number): boolean {
    const owner: Owner = { session: undefined, client, numbered: true };
    for (let next = asides.at(-1); next && next.index <= writes; next = asides.at(-1)) {
      const sequence = firstSequence + next.index;
      if (!this.executor.submit(next.command, this.position, owner, sequence)) return false;
      asides.pop();
    }
    return true;
  }
}
