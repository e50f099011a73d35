import {
  AccessSet,
  type AdmissionContext,
  InputError,
  limits,
  PsmrError,
  Reader,
  type StateMachine,
  Writer,
} from '@psmr/core';
import type { ReadOnlyWrite } from '../apply/request.js';
import { type Refused, writeRefusal } from '../wire/results.js';
import { type ListKind, tooMany } from '../wire/run-message.js';

/** What `admit` may add to one message, beyond the client's own bytes. */
const GROWTH_BYTES_MAX = 4 * 1024 * 1024;

export interface Validated {
  /** The client's own bytes, unless something has taken the place of a command. */
  readonly items: Reader;
  readonly count: number;
  /** How much of the list those commands take up. */
  readonly listBytes: number;
  readonly readOnlyWrites: ReadOnlyWrite[];
  /** One of the commands may write anything. */
  readonly barrier: boolean;
}

/**
 * The leader's check of each command before it goes any further. A refused write still takes its
 * turn in the log: its number then has one outcome, even if an earlier leader had admitted it.
 */
export class Validator {
  private readonly machine: StateMachine;
  private readonly access = new AccessSet();
  private readonly command = new Reader();
  private readonly note = new Reader();
  private readonly replacement = new Reader();

  constructor(machine: StateMachine) {
    this.machine = machine;
  }

  /**
   * Throws an `InputError` if the list itself is malformed. A repeat is logged even if it only reads
   * now, since it may have run as a write before. It stops after `countMax` commands, and before a
   * write for which the state machine can set no room aside, or which has to wait for its note.
   */
  check(
    list: Uint8Array,
    kind: ListKind,
    caller: AdmissionContext,
    repeats = 0,
    countMax = Number.POSITIVE_INFINITY,
    notes?: Reader,
  ): Validated {
    const input = new Reader(list);
    const reservations = kind === 'writes' ? this.machine.reservations : undefined;
    const readOnlyWrites: ReadOnlyWrite[] = [];
    let amended: Writer | undefined;
    let copied = 0;
    let count = 0;
    let barrier = false;
    let roomBytes = GROWTH_BYTES_MAX;
    for (; !input.done && count < countMax && !reservations?.exhausted; count++) {
      if (count === limits.commandsPerMessageMax) throw tooMany(kind);
      if (kind === 'reads') {
        input.uint();
        input.uint();
      }
      const itemStart = input.at;
      let verdict = this.judge(input.binInto(this.command), kind, caller, notes);
      if (verdict === NOT_YET) {
        input.at = itemStart;
        break;
      }
      if (verdict instanceof Uint8Array) roomBytes -= verdict.length - (input.at - itemStart);
      if (verdict instanceof Uint8Array && roomBytes < 0) verdict = OVERGROWN;
      if (!verdict || verdict instanceof Uint8Array) {
        barrier ||= this.access.barrier && !this.access.readOnly;
      }
      if (!verdict) continue;

      amended ??= new Writer();
      amended.rawFrom(input, copied, itemStart);
      copied = input.at;
      if (!(verdict instanceof Uint8Array)) writeRefusal(amended, verdict);
      else if (kind === 'reads' || count < repeats || !this.access.readOnly) amended.bin(verdict);
      else {
        amended.nil();
        readOnlyWrites.push({ index: count, command: new Reader(verdict) });
      }
    }
    const listBytes = input.at;
    amended?.rawFrom(input, copied, listBytes);
    const items = amended ? new Reader(amended.written()) : input.focus(input, 0, listBytes);
    return { items, count, listBytes, readOnlyWrites, barrier };
  }

  /** Whether the state machine holds back the command of the next note. */
  mustWait(notes: Reader): boolean {
    const { note } = this;
    return (
      this.machine.preparation?.mustWait?.(note.focus(notes, notes.at, notes.end).binInto(note)) ===
      true
    );
  }

  /** Returns a refusal, a replacement, or nothing. Leaves `access` set for what is to run. */
  private judge(
    command: Reader,
    kind: ListKind,
    caller: AdmissionContext,
    notes: Reader | undefined,
  ): Refused | Uint8Array | typeof NOT_YET | undefined {
    const { at, end } = command;
    try {
      declare(this.machine, command, this.access);
      const note = this.takeNote(command.focus(command, at, end), kind, caller, notes);
      if (note === NOT_YET) return note;
      const replacement = this.machine.admit?.(command.focus(command, at, end), caller, note);
      if (replacement) declare(this.machine, this.readerOf(replacement, notes), this.access);
      if (kind === 'writes' || this.access.readOnly) return replacement || undefined;
      return { code: 'BAD_COMMAND', message: 'this command writes; send it as a write' };
    } catch (error) {
      if (error instanceof InputError) return error;
      if (error instanceof PsmrError && error.code === 'STATE_DAMAGED') throw error;
      // Nothing has been logged or changed, so a command that trips the check harms only itself.
      return { code: 'BAD_COMMAND', message: `the command could not be checked: ${error}` };
    }
  }

  /** A replacement is mostly a part of its note, and a new reader would cost as much as the rest of the check. */
  private readerOf(bytes: Uint8Array, notes: Reader | undefined): Reader {
    const at = bytes.byteOffset - (notes?.bytes.byteOffset ?? 0);
    const isPart =
      notes && bytes.buffer === notes.bytes.buffer && at >= 0 && at + bytes.length <= notes.end;
    return isPart ? this.replacement.focus(notes, at, at + bytes.length) : new Reader(bytes);
  }

  /** Moves `notes` on, if the command needs the next of them and may go now. */
  private takeNote(
    command: Reader,
    kind: ListKind,
    caller: AdmissionContext,
    notes: Reader | undefined,
  ): Reader | typeof NOT_YET | undefined {
    const { preparation } = this.machine;
    if (!preparation?.isNeeded(command, caller)) return undefined;
    if (kind === 'reads') return NO_NOTE;
    return !notes || notes.done || this.mustWait(notes) ? NOT_YET : notes.binInto(this.note);
  }
}

/** Has the machine check a command's form, and fill `access`. */
export function declare(machine: StateMachine, command: Reader, access: AccessSet): void {
  if (command.end - command.at > limits.commandBytesMax) {
    const message = `a command may take at most ${limits.commandBytesMax} bytes; split it`;
    throw new InputError('TOO_LARGE', message);
  }
  access.clear();
  machine.access(command, access);
}

const NOT_YET = Symbol('not yet');
const NO_NOTE = new Reader();

const OVERGROWN: Refused = {
  code: 'OVERLOADED',
  message: 'the commands sent together name too many keys; send fewer at a time',
};
