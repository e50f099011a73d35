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

  constructor(machine: StateMachine) {
    this.machine = machine;
  }

  /**
   * Throws an `InputError` if the list itself is malformed. A repeat is logged even if it only reads
   * now, since it may have run as a write before. It stops after `countMax` commands, and before a
   * write for which the state machine can set no room aside.
   */
  check(
    list: Uint8Array,
    kind: ListKind,
    caller: AdmissionContext,
    repeats = 0,
    countMax = Number.POSITIVE_INFINITY,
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
      let verdict = this.judge(input.binInto(this.command), kind, caller);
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

  /** Returns a refusal, a replacement, or nothing. Leaves `access` set for what is to run. */
  private judge(
    command: Reader,
    kind: ListKind,
    caller: AdmissionContext,
  ): Refused | Uint8Array | undefined {
    const { at, end } = command;
    try {
      this.declare(command);
      const replacement = this.machine.admit?.(command.focus(command, at, end), caller);
      if (replacement) this.declare(new Reader(replacement));
      if (kind === 'writes' || this.access.readOnly) return replacement || undefined;
      return { code: 'BAD_COMMAND', message: 'this command writes; send it as a write' };
    } catch (error) {
      if (error instanceof InputError) return error;
      if (error instanceof PsmrError && error.code === 'STATE_DAMAGED') throw error;
      // Nothing has been logged or changed, so a command that trips the check harms only itself.
      return { code: 'BAD_COMMAND', message: `the command could not be checked: ${error}` };
    }
  }

  private declare(command: Reader): void {
    if (command.end - command.at > limits.commandBytesMax) {
      const message = `a command may take at most ${limits.commandBytesMax} bytes; split it`;
      throw new InputError('TOO_LARGE', message);
    }
    this.access.clear();
    this.machine.access(command, this.access);
  }
}

const OVERGROWN: Refused = {
  code: 'OVERLOADED',
  message: 'the commands sent together name too many keys; send fewer at a time',
};
