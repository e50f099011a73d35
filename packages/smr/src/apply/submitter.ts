import { InputError, Reader } from '@psmr/core';
import { Executor, type ExecutorOptions } from '@psmr/executor';
import type { Session } from '../sessions/sessions.js';
import { tooNew } from '../wire/level.js';
import type { Result } from '../wire/results.js';
import type { ReplicatedState } from './replicated-state.js';
import type { ResultSink } from './request.js';
import type { Reservation } from './reservation.js';

/** Where a command's result goes. */
export interface Recipient {
  /** Its reply cache keeps the result. Only a logged write has one. */
  readonly session: Session | undefined;
  readonly sink: ResultSink | undefined;
  /** The client sent the command as a write. */
  readonly numbered: boolean;
  /** Held until the command has completed. */
  readonly reservation: Reservation | undefined;
  /** For a command of the replica's own. */
  readonly onResult: ((result: Result) => void) | undefined;
}

/** For a command that leaves no trace in a session. */
export function unloggedRecipient(
  sink: ResultSink | undefined,
  numbered: boolean,
  reservation?: Reservation,
): Recipient {
  return { session: undefined, sink, numbered, reservation, onResult: undefined };
}

/** A piece of work that yields whenever it has to wait for the executor. */
export type Steps<Value = void> = Generator<void, Value, void>;

/** After this much in commands and results, the event loop gets a turn. */
const TURN_BYTES = 2 * 1024 * 1024;
const STALL_MS = 2000;

/** Hands commands to the executor, and their results to the reply caches and the clients. */
export class Submitter {
  /** Set by `start`. */
  executor!: Executor<Recipient>;
  /** That of the next logged command. */
  readonly position = { timeMs: 0, slot: 0, offset: 0 };
  loggedCommands = 0;
  /** A client for whose results there is no more room. Nothing runs or completes meanwhile. */
  overflowed: ResultSink | undefined;
  private readonly state: ReplicatedState;
  private turnBytes = 0;
  /** Since when commands have been pending and none has completed. */
  private stillSinceMs: number | undefined;
  private stillMs = 0;

  constructor(state: ReplicatedState) {
    this.state = state;
  }

  async start(setup: Omit<ExecutorOptions<Recipient>, 'machine' | 'onCompletion'>): Promise<void> {
    this.executor = await Executor.start<Recipient>({
      ...setup,
      machine: this.state.machine,
      onCompletion: (recipient, id, result) => this.complete(recipient, id, result),
    });
  }

  get turnIsFull(): boolean {
    return this.turnBytes > TURN_BYTES;
  }

  /** A command is taking so long that nothing else gets done. */
  get stalled(): boolean {
    return this.stillSinceMs !== undefined && this.stillMs >= STALL_MS;
  }

  tick(nowMs: number): void {
    this.stillSinceMs = this.executor.pending > 0 ? (this.stillSinceMs ?? nowMs) : undefined;
    this.stillMs = nowMs - (this.stillSinceMs ?? nowMs);
  }

  beginTurn(): void {
    this.turnBytes = 0;
    if (!this.overflowed || this.overflowed.overflowing) return;
    this.overflowed = undefined;
    this.executor.resumeCompletions();
  }

  /** Returns false if the command has to wait. */
  submit(command: Reader, recipient: Recipient, id: number): boolean {
    if (this.overflowed || this.turnIsFull) return false;
    if (!this.executor.submit(command, this.position, recipient, id)) return false;
    this.turnBytes += command.end - command.at;
    return true;
  }

  /** The same for a command from the log, which takes up a position there. */
  submitLogged(command: Reader, recipient: Recipient, sequence: number): boolean {
    try {
      if (!this.submit(command, recipient, sequence)) return false;
    } catch (error) {
      // The leader understood it, so a replica that skipped it would diverge.
      if (error instanceof InputError) throw tooNew(`a logged command (${error.message})`);
      throw error;
    }
    this.position.offset++;
    this.loggedCommands++;
    return true;
  }

  complete(
    { session, sink, numbered, reservation, onResult }: Recipient,
    id: number,
    result: Result,
  ): void {
    this.stillSinceMs = undefined;
    if (result instanceof Reader) this.turnBytes += result.end - result.at;
    if (session) this.state.sessions.remember(session, id, result);
    reservation?.leave();
    if (!sink) {
      onResult?.(result);
      return;
    }
    if (numbered) this.answerWrite(sink, id, result);
    else sink.onReadResult(id, result);
  }

  answerWrite(sink: ResultSink, sequence: number, result: Result): void {
    sink.onWriteResult(sequence, result);
    if (!sink.overflowing) return;
    this.overflowed = sink;
    this.executor.pauseCompletions();
  }

  /** Waits until every command has completed. */
  *drain(): Steps {
    while (this.executor.pending > 0) yield;
  }
}
