import { hash } from 'node:crypto';
import { isDeepStrictEqual } from 'node:util';
import {
  AccessSet,
  type LogPosition,
  type Publisher,
  Reader,
  revisions,
  type StateMachine,
  type Storage,
  type Writer,
} from '@psmr/core';
import type { World } from '../world.js';
import type { EventLog, TextChange } from './streams.js';

const DEPLOY = 10;
const INSTALL = 17;
const access = new AccessSet();

export interface Execution {
  readonly slot: number;
  readonly offset: number;
}

/** Watches what each replica takes as chosen and executes, and checks that all have the same. */
export class Ledger {
  /** The log time of the latest write. */
  timeMs = 0;
  /** What each write has changed, as the first replica to run it published. */
  readonly events: EventLog = new Map();
  private readonly world: World;
  /** What ran at each position of the log: its time, command and reply. */
  private readonly byPosition = new Map<string, string>();
  private readonly byCommand = new Map<string, Execution[]>();
  private readonly chosen = new Map<number, Uint8Array>();
  private readonly digests = new Map<number, string>();
  /** The size of the largest value that any replica has accepted for each slot. */
  private readonly slotBytes: number[] = [];
  private readonly commitIndexes = new Map<number, number>();
  private readonly excused = new Set<number>();

  constructor(world: World) {
    this.world = world;
  }

  /** The different positions at which these command bytes have run. */
  executionsOf(command: Uint8Array): readonly Execution[] {
    return this.byCommand.get(nameOf(textOf(command))) ?? [];
  }

  /** The size of all that has been accepted anywhere for slots that this replica has yet to commit. */
  lackingBytes(replica: number): number {
    const lacking = this.slotBytes.slice((this.commitIndexes.get(replica) ?? 0) + 1);
    return lacking.reduce((sum, bytes) => sum + bytes, 0);
  }

  /** This replica's state was tampered with, so its replies and digests prove nothing until `trust`. */
  excuse(replica: number): void {
    this.excused.add(replica);
  }

  trust(replica: number): void {
    this.excused.delete(replica);
  }

  watch(replica: number, machine: StateMachine): void {
    const execute = machine.execute.bind(machine);
    machine.execute = (
      command: Reader,
      reply: Writer,
      position: LogPosition,
      events?: Publisher,
    ): void => {
      const bytes = command.rest();
      access.clear();
      machine.access(new Reader(bytes), access);
      const start = reply.length;
      execute(command, reply, position, events);
      if (access.readOnly || this.excused.has(replica)) return;
      this.record(replica, position, bytes, reply.written().subarray(start));
      if (events) this.recordEvent(replica, revisions.of(position), events.event());
    };
  }

  /** Sees two values chosen for one slot even if neither runs a write, or both run the same. */
  watchLog(replica: number, storage: Storage): void {
    const recover = storage.recover.bind(storage);
    const append = storage.append.bind(storage);
    const createSnapshot = storage.createSnapshot.bind(storage);
    const accepted: Uint8Array[] = [];
    let checked = 0;
    const commit = (commitIndex: number): void => {
      while (checked < commitIndex) this.noteChosen(replica, ++checked, accepted[checked]);
      this.commitIndexes.set(replica, checked);
    };
    storage.recover = () => {
      const state = recover();
      checked = state.snapshotSlot;
      for (const [i, { value }] of state.entries.entries()) accepted[checked + 1 + i] = value;
      commit(state.commitIndex);
      return state;
    };
    storage.append = (changes) => {
      for (const { firstSlot, values } of changes.acceptances) {
        for (const [i, value] of values.entries()) {
          const slot = firstSlot + i;
          accepted[slot] = value;
          this.slotBytes[slot] = Math.max(this.slotBytes[slot] ?? 0, value.length);
        }
      }
      commit(changes.commitIndex);
      return append(changes);
    };
    // A peer's snapshot commits slots for which this replica holds other values, or none.
    storage.createSnapshot = (slot) => {
      checked = Math.max(checked, slot);
      return createSnapshot(slot);
    };
  }

  noteDigest(replica: number, slot: number, digest: string): void {
    if (this.excused.has(replica)) return;
    const known = this.digests.get(slot) ?? digest;
    this.digests.set(slot, known);
    if (known !== digest)
      this.world.fail(`agreement: replica ${replica}'s digest differs at slot ${slot}`);
  }

  private noteChosen(replica: number, slot: number, value: Uint8Array | undefined): void {
    const known = this.chosen.get(slot) ?? value;
    if (value && known && Buffer.compare(known, value) === 0) this.chosen.set(slot, known);
    else
      this.world.fail(
        `agreement: replica ${replica} takes another value as chosen in slot ${slot}`,
      );
  }

  private recordEvent(replica: number, revision: bigint, event: Reader): void {
    const changes: TextChange[] = [];
    while (!event.done)
      changes.push([textOf(event.binCopy()), event.nil() ? null : textOf(event.binCopy())]);
    const known = this.events.get(revision) ?? changes;
    this.events.set(revision, known);
    if (!isDeepStrictEqual(known, changes))
      this.world.fail(`agreement: replica ${replica} published another event at ${revision}`);
  }

  private record(
    replica: number,
    position: LogPosition,
    command: Uint8Array,
    reply: Uint8Array,
  ): void {
    const { slot, offset, timeMs } = position;
    const place = `${slot}:${offset}`;
    const [commandText, replyText] = [textOf(command), textOf(reply)];
    const what = `${timeMs} ${commandText} ${replyText}`;
    const known = this.byPosition.get(place);
    if (known === undefined) {
      this.byPosition.set(place, what);
      this.timeMs = timeMs;
      // A deploy may overtake a call that was to write, and leave it only reading.
      if (replyText.includes('"wrote":false')) return;
      const name = nameOf(commandText);
      this.byCommand.set(name, [...(this.byCommand.get(name) ?? []), { slot, offset }]);
    } else if (known !== what) {
      const [now, before] = [what, known].map((text) => JSON.stringify(text.slice(0, 80)));
      this.world.fail(
        `agreement: at ${place} replica ${replica} ran ${now}, and another ${before}`,
      );
    }
  }
}

function textOf(bytes: Uint8Array): string {
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length).toString('latin1');
}

/** The leader rewrites calls and deploys. A call is known by the tag in its arguments, and a deploy by its version. */
function nameOf(command: string): string {
  const input = new Reader(Buffer.from(command, 'latin1'));
  const opcode = input.arrayLength() > 0 ? input.uint() : undefined;
  if (opcode === DEPLOY) return hash('sha256', input.binCopy()).slice(0, 16);
  if (opcode === INSTALL) return [input.string(), input.binCopy().toString('hex')][1]!;
  return /\{"tag":"\w+"/.exec(command)?.[0] ?? command;
}
