import {
  AccessSet,
  type AdmissionContext,
  InputError,
  Reader,
  type StateMachine,
  Writer,
} from '@psmr/core';
import type { Applier } from '../apply/applier.js';
import type { ClientConnection } from '../clients/connection.js';
import type { Result } from '../wire/results.js';
import type { RunMessage } from '../wire/run-message.js';
import { declare } from './validator.js';

/** One piece of work for a worker ends at this many commands, or bytes. */
const COMMANDS_MAX = 1024;
const BYTES_ENOUGH = 256 * 1024;
const PIECES_UNDER_WAY_MAX = 64;

/** What a worker has found out about the next writes of a message. */
interface Piece {
  /** Undefined until the worker has done. */
  notes: Reader | undefined;
  /** How many barriers of its client had been admitted when it was begun. */
  readonly barriers: number;
}

/** Has the workers do the slow part of admitting a command, such as running a user's code. */
export class Preparer {
  private readonly machine: StateMachine;
  private readonly applier: Applier;
  private readonly wake: () => void;
  /** Null for a message with no write that needs it. */
  private readonly pieces = new WeakMap<RunMessage, Piece | null>();
  private readonly barriers = new WeakMap<ClientConnection, number>();
  private readonly command = new Reader();
  private readonly access = new AccessSet();
  private underWay = 0;

  constructor(machine: StateMachine, applier: Applier, wake: () => void) {
    this.machine = machine;
    this.applier = applier;
    this.wake = wake;
  }

  /** Whether the message's next write can be judged. If not, the work for it has been begun. */
  isReady(connection: ClientConnection, run: RunMessage, caller: AdmissionContext): boolean {
    if (!this.machine.preparation || run.writes.length === 0) return true;
    const piece = this.pieces.get(run);
    if (piece === null) return true;
    if (piece && !piece.notes) return false;
    const barriers = this.barriers.get(connection) ?? 0;
    if (piece?.barriers === barriers && !piece.notes?.done) return true;
    return this.begin(run, barriers, caller);
  }

  /** A `bin` for each of the first writes that need one. Whoever uses them moves the reader on. */
  notesOf(run: RunMessage): Reader | undefined {
    return this.pieces.get(run)?.notes;
  }

  /** What was found out before the client's barrier ran must be found out again. */
  onBarrier(connection: ClientConnection): void {
    this.barriers.set(connection, (this.barriers.get(connection) ?? 0) + 1);
  }

  private begin(run: RunMessage, barriers: number, caller: AdmissionContext): boolean {
    const preparation = this.machine.preparation!;
    const commands = this.gather(run, caller);
    if (!commands) this.pieces.set(run, null);
    if (!commands || this.underWay === PIECES_UNDER_WAY_MAX) return !commands;
    const piece: Piece = { notes: undefined, barriers };
    this.pieces.set(run, piece);
    this.underWay++;
    this.applier.runAside(
      new Reader(preparation.commandFor(commands, caller)),
      (result: Result) => {
        if (!(result instanceof Reader))
          throw new Error(`preparing commands failed: ${result.message}`);
        piece.notes = new Reader(Buffer.from(result.rest()));
        this.underWay--;
        this.wake();
      },
    );
    return false;
  }

  /** It stops at a fault in the list, which the validator will report. */
  private gather(run: RunMessage, caller: AdmissionContext): Uint8Array | undefined {
    const { command } = this;
    const input = new Reader(run.writes);
    let out: Writer | undefined;
    try {
      for (
        let count = 0;
        !input.done && count < COMMANDS_MAX && (out?.length ?? 0) < BYTES_ENOUGH;
      ) {
        const start = input.at;
        if (!this.needsNote(input.binInto(command), caller)) continue;
        out ??= new Writer(Math.min(input.end, BYTES_ENOUGH));
        out.rawFrom(input, start, input.at);
        count++;
      }
    } catch (error) {
      if (!(error instanceof InputError)) throw error;
    }
    return out?.written();
  }

  /** The validator asks the same, of the commands that `access` accepts. */
  private needsNote(command: Reader, caller: AdmissionContext): boolean {
    const { at, end } = command;
    try {
      if (!this.machine.preparation!.isNeeded(command, caller)) return false;
      declare(this.machine, command.focus(command, at, end), this.access);
      return true;
    } catch {
      return false;
    }
  }
}
