import { type AdmissionContext, Reader, type StateMachine } from '@psmr/core';
import type { Applier } from '../apply/applier.js';
import type { Request } from '../apply/request.js';
import { Reservation } from '../apply/reservation.js';
import type { BackPressure } from '../clients/back-pressure.js';
import type { ClientConnection } from '../clients/connection.js';
import type { ListKind, RunMessage } from '../wire/run-message.js';
import { Preparer } from './preparer.js';
import type { Proposer } from './proposer.js';
import type { ReadIndex } from './read-index.js';
import { type Validated, Validator } from './validator.js';

const REQUEST_OVERHEAD_BYTES = 512;
const COMMAND_OVERHEAD_BYTES = 64;

interface AdmissionParts {
  readonly machine: StateMachine;
  readonly applier: Applier;
  readonly proposer: Proposer;
  readonly readIndex: ReadIndex;
  readonly backPressure: BackPressure;
  /** The largest state that the disks have room for. */
  stateBytesMax(): number;
  requireLevel(level: number, feature: string): void;
  /** Every member offers a higher level than the log has yet. */
  levelRising(): boolean;
  monotonicMs(): number;
  upkeepDue(): boolean;
  onRoomFreed(): void;
  wake(): void;
}

/** Turns a client's message into requests. It proposes those that write, and has the others confirmed. */
export class Admission {
  private readonly parts: AdmissionParts;
  private readonly validator: Validator;
  private readonly preparer: Preparer;
  private readonly reservations = new Set<Reservation>();
  private suspensions = 0;

  constructor(parts: AdmissionParts) {
    this.parts = parts;
    this.validator = new Validator(parts.machine);
    this.preparer = new Preparer(parts.machine, parts.applier, parts.wake);
  }

  get suspended(): boolean {
    return this.suspensions > 0 || this.parts.levelRising();
  }

  /** The state machine can set room aside for no more writes until some have run. */
  get outOfRoom(): boolean {
    return this.parts.machine.reservations?.exhausted === true;
  }

  /** Whether the message's next write has all that it needs from the workers. If not, they are asked. */
  prepare(connection: ClientConnection, run: RunMessage): boolean {
    return this.preparer.isReady(connection, run, this.callerOf(connection));
  }

  /** Whether the state machine holds back the next command that has a note. */
  isHeldBack(run: RunMessage): boolean {
    const notes = this.preparer.notesOf(run);
    return notes !== undefined && !notes.done && this.validator.mustWait(notes);
  }

  /** Admits as much of the message as may go now, which is at least one command if it has any. */
  admit(connection: ClientConnection, run: RunMessage): void {
    const { proposer, readIndex, applier, upkeepDue, backPressure } = this.parts;
    const { session, firstSequence, settledBelow, writesTaken: writesBefore } = run;
    const { writes, reads } = this.validate(connection, run);
    const { items, count, readOnlyWrites } = writes;
    // The writes of an ended session will be skipped. If others waited for them, their own sessions
    // could be pushed out meanwhile, and so on for ever.
    const barrier = writes.barrier && applier.state.sessions.has(session);
    // A client of the first release may resend a command that has been answered. Its number is logged
    // even if it only reads, or the second copy could run as a write once its procedure is replaced.
    const overlaps = run.followsOpenWrites || connection.writeWindow.used + count > 1;
    const mayBeResent = run.repeatsAnswered && count > 0 && overlaps;
    const logged = count > readOnlyWrites.length || mayBeResent;
    const reservation = this.takeRoom(logged || readOnlyWrites.length > 0);
    if (barrier) this.preparer.onBarrier(connection);
    const weightBytes = REQUEST_OVERHEAD_BYTES + weightOf(writes) + weightOf(reads);
    const request: Request = {
      sink: connection,
      queue: connection.requests,
      firstSequence,
      reads: reads.items,
      writesBefore,
      readOnlyWrites: readOnlyWrites.reverse(),
      reservation,
      confirmed: false,
      onSubmitted() {
        backPressure.remove(weightBytes);
        reservation?.leave();
      },
    };
    connection.onAdmitted(request, count, reads.count);
    backPressure.add(connection, weightBytes);

    const { unlogged } = connection;
    connection.unlogged = logged ? 0 : unlogged + count;
    if (logged) {
      this.markPassedAsUsed(run, firstSequence);
      proposer.add({
        section: { kind: 'writes', session, firstSequence, settledBelow, unlogged, items },
        request,
        onApplied: barrier ? this.suspend() : undefined,
      });
    } else if (upkeepDue()) {
      // Reads see log time, and by the clock a key has expired since log time last moved.
      proposer.add({ section: { kind: 'time' }, request });
    } else {
      readIndex.request(() => applier.confirm(request));
    }
  }

  /** Admission goes on once the returned function has been called and the executor has caught up. */
  suspend(): () => void {
    this.suspensions++;
    return () =>
      this.parts.applier.whenQuiet(() => {
        this.suspensions--;
        this.parts.wake();
      });
  }

  /** The next leader admits nothing until this one's writes have run or are lost, so no room is needed. */
  close(): void {
    for (const reservation of this.reservations) reservation.end();
  }

  /** Takes as many commands out of the message as the connection's windows allow. */
  private validate(connection: ClientConnection, run: RunMessage): Record<ListKind, Validated> {
    const { validator } = this;
    const writer = this.callerOf(connection);
    // Reads are never logged, so they may use whatever this replica knows.
    const reader = { ...writer, requireLevel: undefined };
    const readsMax = Math.max(0, connection.readWindow.free);
    const writesMax = Math.min(connection.writeWindow.free, run.writesAheadOf(readsMax));
    try {
      const notes = this.preparer.notesOf(run);
      const writes = validator.check(run.writes, 'writes', writer, run.repeats, writesMax, notes);
      run.dropWrites(writes.count, writes.listBytes);
      const reads = validator.check(run.takeReads(readsMax), 'reads', reader);
      run.checkRest();
      return { writes, reads };
    } catch (error) {
      this.takeRoom(false);
      throw error;
    }
  }

  private callerOf({ rights: { admin } }: ClientConnection): AdmissionContext {
    const { stateBytesMax, requireLevel, monotonicMs } = this.parts;
    return { admin, stateBytesMax: stateBytesMax(), requireLevel, monotonicMs: monotonicMs() };
  }

  /**
   * The client has the result of a command that came after these, so none of them may write for the
   * first time now. An empty section marks their numbers as used: each then reads again or is refused.
   */
  private markPassedAsUsed(run: RunMessage, requestSequence: number): void {
    const { session, settledBelow } = run;
    const firstSequence = Math.min(run.passedBelow, run.firstSequence);
    const unlogged = firstSequence - requestSequence;
    if (unlogged <= 0) return;
    const items = new Reader();
    this.parts.proposer.add({
      section: { kind: 'writes', session, firstSequence, settledBelow, unlogged, items },
    });
  }

  /** Takes over the room that the state machine has just set aside, or gives it back at once. */
  private takeRoom(needed: boolean): Reservation | undefined {
    const giveBack = this.parts.machine.reservations?.take();
    if (!needed) giveBack?.();
    if (!needed || !giveBack) return undefined;
    const reservation = new Reservation(() => {
      this.reservations.delete(reservation);
      giveBack();
      this.parts.onRoomFreed();
    });
    this.reservations.add(reservation);
    return reservation;
  }
}

function weightOf({ items, count, readOnlyWrites }: Validated): number {
  let weightBytes = count * COMMAND_OVERHEAD_BYTES + items.end;
  for (const { command } of readOnlyWrites) weightBytes += command.end;
  return weightBytes;
}
