import { AccessSet, InputError, Reader } from '@psmr/core';
import type { Executor } from '@psmr/executor';
import type { Writes } from './batch.js';
import type { Client } from './client.js';
import { tooNew } from './level.js';
import type { ReplicatedState } from './replicated-state.js';
import type { Request } from './request.js';
import type { Reservation } from './reservation.js';
import { type Refused, type Result, readResult } from './results.js';
import type { Session } from './session.js';

/** Who gets a command's result. */
export interface Owner {
  readonly session: Session | undefined;
  readonly client: Client | undefined;
  /** The client sent the command as a write. */
  readonly numbered: boolean;
  /** Held until the command has completed. */
  readonly reservation: Reservation | undefined;
}

/** For a command that leaves no trace in a session. */
function unloggedOwner(client: Client | undefined, numbered: boolean): Owner {
  return { session: undefined, client, numbered, reservation: undefined };
}

const NOBODY = unloggedOwner(undefined, false);

/** After this much in commands and results, the event loop gets a turn. */
const TURN_BYTES = 2 * 1024 * 1024;

/** Kept as the result of a number that went to a command which only read. */
const ONLY_READ: Refused = { code: '', message: '' };
const NO_LONGER_A_READ: Refused = {
  code: 'CHANGED',
  message: 'the command only read when it was first sent, and would write now; issue it again',
};

/** A piece of work that yields whenever it has to wait for the executor. */
export type Steps = Generator<void, void, void>;

/**
 * Hands commands to the executor: a section's writes, less those that have had their turn, with the
 * client's reads in between just where it sent them.
 */
export class Feeder {
  readonly position = { timeMs: 0, slot: 0, offset: 0 };
  /** How many writes have been handed over. */
  commands = 0;
  private readonly state: ReplicatedState;
  private readonly executor: Executor<Owner>;
  private readonly command = new Reader();
  private readonly access = new AccessSet();
  private turnBytes = 0;
  /** A client for whose results there is no more room. Nothing runs or completes meanwhile. */
  private overflowed: Client | undefined;

  constructor(state: ReplicatedState, executor: Executor<Owner>) {
    this.state = state;
    this.executor = executor;
  }

  get turnIsFull(): boolean {
    return this.turnBytes > TURN_BYTES;
  }

  beginTurn(): void {
    this.turnBytes = 0;
    if (!this.overflowed || this.overflowed.overflowing) return;
    this.overflowed = undefined;
    this.executor.resumeCompletions();
  }

  complete({ session, client, numbered, reservation }: Owner, id: number, result: Result): void {
    if (result instanceof Reader) this.turnBytes += result.end - result.at;
    if (session) this.state.sessions.remember(session, id, result);
    reservation?.leave();
    if (!client) return;
    if (numbered) this.answerWrite(client, id, result);
    else client.answerRead(id, result);
  }

  *drain(): Steps {
    while (this.executor.pending > 0) yield;
  }

  *applyUpkeep(command: Reader): Steps {
    while (!this.submitWrite(command, NOBODY, 0)) yield;
  }

  *finishReads(request: Request): Steps {
    this.position.timeMs = this.state.timeMs;
    while (!this.submitReads(request, Number.POSITIVE_INFINITY)) yield;
  }

  *applyWrites(section: Writes, request: Request | undefined): Steps {
    const { items, firstSequence, settledBelow } = section;
    const client = request?.client;
    const { sessions, timeMs } = this.state;
    const session = sessions.use(section.session, settledBelow, timeMs);
    if (!session || firstSequence - section.unlogged > session.next) {
      // A gap: a deposed leader's batch outlived the one before it. The client sends both again.
      if (client) yield* this.drain();
      client?.end(session ? undefined : ['expired']);
      return;
    }

    for (; session.next < firstSequence; session.next++) {
      sessions.remember(session, session.next, ONLY_READ);
    }
    let sequence = firstSequence;
    if (sequence < session.next) sequence = yield* this.skipRepeats(section, session, client);

    const reservation = request?.reservation;
    const owner: Owner = { session, client, numbered: true, reservation };
    for (; !items.done; sequence++) {
      while (request && !this.submitReads(request, sequence - firstSequence)) yield;
      session.next = sequence + 1;
      if (items.nil()) {
        sessions.remember(session, sequence, ONLY_READ);
        continue;
      }
      const item = readResult(items, this.command);
      reservation?.enter();
      if (!(item instanceof Reader)) this.complete(owner, sequence, item);
      else while (!this.submitWrite(item, owner, sequence)) yield;
    }
  }

  /** Answers the writes that have had their turn, and returns the number of the first that has not. */
  private *skipRepeats(
    { items, firstSequence }: Writes,
    session: Session,
    client: Client | undefined,
  ): Generator<void, number, void> {
    if (client) yield* this.drain();
    const recall = client && session.recall();
    let sequence = firstSequence;
    for (; sequence < session.next && !items.done; sequence++) {
      if (items.nil()) continue;
      const item = readResult(items, this.command);
      if (!recall) continue;
      const result = recall(sequence);
      if (result instanceof Reader || result.code !== ONLY_READ.code) {
        while (this.overflowed) yield;
        this.answerWrite(client, sequence, result);
      } else if (item instanceof Reader && this.onlyReads(item)) {
        const owner = unloggedOwner(client, true);
        while (!this.submit(item, owner, sequence)) yield;
      } else {
        client.answerWrite(sequence, item instanceof Reader ? NO_LONGER_A_READ : item);
      }
    }
    return sequence;
  }

  private onlyReads(command: Reader): boolean {
    this.access.clear();
    this.state.machine.access(new Reader(command.rest()), this.access);
    return this.access.readOnly;
  }

  private answerWrite(client: Client, sequence: number, result: Result): void {
    client.answerWrite(sequence, result);
    if (!client.overflowing) return;
    this.overflowed = client;
    this.executor.pauseCompletions();
  }

  /** Returns false if the command has to wait. */
  private submit(command: Reader, owner: Owner, id: number): boolean {
    if (this.overflowed || this.turnIsFull) return false;
    if (!this.executor.submit(command, this.position, owner, id)) return false;
    this.turnBytes += command.end - command.at;
    return true;
  }

  private submitWrite(command: Reader, owner: Owner, sequence: number): boolean {
    const { position } = this;
    try {
      if (!this.submit(command, owner, sequence)) return false;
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
    const owner = unloggedOwner(client, false);
    while (!reads.done) {
      const start = reads.at;
      const id = reads.uint();
      const due = reads.uint() <= request.writesBefore + writes;
      const item = readResult(reads, this.command);
      if (due && !(item instanceof Reader)) client.answerRead(id, item);
      else if (due && client.swamped) client.deferRead(id);
      else if (!due || !this.submit(this.command, owner, id)) {
        reads.at = start;
        return !due;
      }
    }
    return true;
  }

  private submitAsides({ asides, client, firstSequence }: Request, writes: number): boolean {
    const owner = unloggedOwner(client, true);
    for (let next = asides.at(-1); next && next.index <= writes; next = asides.at(-1)) {
      const sequence = firstSequence + next.index;
      if (!this.submit(next.command, owner, sequence)) return false;
      asides.pop();
    }
    return true;
  }
}
