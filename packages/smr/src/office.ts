import { Reader, type Runtime } from '@psmr/core';
import type { Leadership } from '@psmr/paxos';
import type { Admission, Checked } from './admission.js';
import { AdmissionQueue } from './admission-queue.js';
import type { Applier } from './applier.js';
import type { Backups } from './backup.js';
import type { Client } from './client.js';
import { Proposer } from './proposer.js';
import { ReadGate } from './read-gate.js';
import type { ReplicatedState } from './replicated-state.js';
import type { Request } from './request.js';
import { Reservation } from './reservation.js';
import type { Run } from './run.js';
import type { SessionLimits } from './sessions.js';
import { Steward, type StewardParts } from './steward.js';

/** With this much waiting for the log or the executor, the leader stops reading from clients. */
const WAITING_BYTES_MAX = 16 * 1024 * 1024;
const REQUEST_OVERHEAD_BYTES = 512;
const COMMAND_OVERHEAD_BYTES = 64;

export interface OfficeParts extends StewardParts {
  readonly state: ReplicatedState;
  readonly applier: Applier;
  readonly admission: Admission;
  readonly backups: Backups;
  readonly runtime: Runtime;
  readonly sessionLimits: SessionLimits;
  /** The log time of a batch that is proposed now. */
  nowMs(): number;
  /** The largest state that the disks have room for. */
  stateBytesMax(): number;
  wake(): void;
}

/**
 * Serves clients for as long as one ballot lasts. Their connections end with it, so that within a
 * connection nothing is ever lost or reordered, and a client has one way to recover: send again.
 */
export class Office {
  readonly leadership: Leadership;
  readonly proposer: Proposer;
  readonly gate: ReadGate;
  readonly steward: Steward;
  readonly unadmitted: AdmissionQueue;
  readonly clients = new Set<Client>();
  waitingBytes = 0;
  readonly parts: OfficeParts;
  /** In the order in which they were stopped. */
  private readonly held = new Set<Client>();
  private readonly reservations = new Set<Reservation>();
  private upkeepUnderWay = false;

  constructor(parts: OfficeParts, leadership: Leadership) {
    this.parts = parts;
    this.leadership = leadership;
    this.proposer = new Proposer(parts.paxos, () => this.steward.proposing);
    this.gate = new ReadGate(leadership);
    this.steward = new Steward(parts, leadership);
    this.unadmitted = new AdmissionQueue(this, parts.state.machine.reservations);
    this.gate.enter(this.suspendAdmission());
  }

  /** Runs the action once a quorum has confirmed that this replica still leads. */
  whenConfirmed(action: () => void): void {
    this.gate.enter(() => {
      action();
      this.parts.wake();
    });
  }

  openSession(onOpen: (session: number) => void): void {
    const { runtime, sessionLimits: limits } = this.parts;
    const session = 1 + Math.floor(runtime.random() * 2 ** 52);
    this.proposer.add({
      section: { kind: 'open', session, limits },
      onApplied: (opened) => (opened ? onOpen(session) : this.openSession(onOpen)),
    });
  }

  closeSession(session: number, onClosed: () => void): void {
    this.proposer.add({ section: { kind: 'close', session }, onApplied: onClosed });
  }

  /** Counts work that a client has brought, and stops reading from it if too much is waiting. */
  weigh(client: Client, weightBytes: number): void {
    this.waitingBytes += weightBytes;
    if (this.waitingBytes <= WAITING_BYTES_MAX) return;
    client.hold('replica busy');
    this.held.add(client);
  }

  unweigh(weightBytes: number): void {
    this.waitingBytes -= weightBytes;
    if (this.held.size === 0 || this.waitingBytes > WAITING_BYTES_MAX / 2) return;
    for (const client of this.held) client.release('replica busy');
    this.held.clear();
  }

  forget(client: Client): void {
    this.clients.delete(client);
    this.held.delete(client);
    this.unadmitted.remove(client);
  }

  /** The leadership is over. The next leader admits nothing until this one's writes have run or are lost. */
  close(): void {
    for (const reservation of this.reservations) reservation.end();
  }

  propose(): void {
    this.unadmitted.advance();
    this.steward.propose();
    if (this.proposer.ready) this.proposer.propose(this.parts.nowMs() + this.parts.state.rewoundMs);
  }

  tick(): void {
    this.steward.tick();
    const command = this.parts.state.machine.upkeep?.command;
    if (!command || this.upkeepUnderWay || !this.upkeepDue()) return;
    this.upkeepUnderWay = true;
    this.proposer.add({
      section: { kind: 'upkeep', items: new Reader(command) },
      onApplied: () => {
        this.upkeepUnderWay = false;
      },
    });
  }

  admitPart(client: Client, run: Run): void {
    const { session, firstSequence, settledBelow, writesTaken: writesBefore } = run;
    const { writes, reads } = this.checkPart(client, run);
    const { items, count, asides, barrier } = writes;
    // An old client repeats an answered call while an earlier one is open. Its number must then be
    // used up in the log, or the repeat could run as a write after a deploy.
    const mayReturn = run.repeatsAnswered && count > 0 && client.writeWindow.used + count > 1;
    const logged = count > asides.length || mayReturn;
    if (!logged) this.releaseUnusedRoom();
    const commands = count + reads.count;
    const keptBytes = asides.reduce(
      (sum, { command }) => sum + command.end,
      items.end + reads.items.end,
    );
    const weightBytes = REQUEST_OVERHEAD_BYTES + commands * COMMAND_OVERHEAD_BYTES + keptBytes;
    const request: Request = {
      client,
      reads: reads.items,
      writesBefore,
      reservation: logged ? this.reserve() : undefined,
      asides: asides.reverse(),
      firstSequence,
      weightBytes,
      cleared: false,
    };
    client.unanswered += commands;
    client.writeWindow.onAdmitted(count);
    client.readWindow.onAdmitted(reads.count);
    client.requests.push(request);
    this.weigh(client, weightBytes);

    if (logged) {
      this.useUpPassed(run, firstSequence);
      const { unlogged } = client;
      client.unlogged = 0;
      this.proposer.add({
        section: { kind: 'writes', session, firstSequence, settledBelow, unlogged, items },
        request,
        onApplied: barrier ? this.suspendAdmission() : undefined,
      });
      return;
    }
    client.unlogged += count;
    if (this.upkeepDue()) {
      // Reads see log time, and by the clock a key has expired since log time last moved.
      this.proposer.add({ section: { kind: 'time' }, request });
      return;
    }
    this.gate.enter(() => {
      request.cleared = true;
      this.parts.applier.releaseReads(client);
    });
  }

  /**
   * A write that a later command has passed either had its turn, or only read and was not logged. An
   * empty section records the latter, so that the repeat which follows reads again or is refused.
   */
  private useUpPassed(run: Run, partSequence: number): void {
    const { session, settledBelow } = run;
    const firstSequence = Math.min(run.passedBelow, run.firstSequence);
    const unlogged = firstSequence - partSequence;
    if (unlogged <= 0) return;
    const items = new Reader();
    this.proposer.add({
      section: { kind: 'writes', session, firstSequence, settledBelow, unlogged, items },
    });
  }

  /** Takes the next part out of the message. */
  private checkPart(client: Client, run: Run): { writes: Checked; reads: Checked } {
    const { admission } = this.parts;
    const caller = { admin: client.rights.admin, stateBytesMax: this.parts.stateBytesMax() };
    const readsMax = Math.max(0, client.readWindow.free);
    const writesMax = Math.min(client.writeWindow.free, run.writesAheadOf(readsMax));
    try {
      const writes = admission.check(run.writes, 'writes', caller, run.repeats, writesMax);
      run.dropWrites(writes.count, writes.listBytes);
      const reads = admission.check(run.takeReads(readsMax), 'reads', caller);
      run.checkRest();
      return { writes, reads };
    } catch (error) {
      this.releaseUnusedRoom();
      throw error;
    }
  }

  /** Takes over the room that the state machine has just set aside. */
  private reserve(): Reservation | undefined {
    const giveBack = this.parts.state.machine.reservations?.take();
    if (!giveBack) return undefined;
    const reservation = new Reservation(() => {
      this.reservations.delete(reservation);
      giveBack();
      if (this.unadmitted.length > 0) this.parts.wake();
    });
    this.reservations.add(reservation);
    return reservation;
  }

  private releaseUnusedRoom(): void {
    this.parts.state.machine.reservations?.take()();
  }

  /** Admission goes on once the returned function has been called and the executor has caught up. */
  private suspendAdmission(): () => void {
    this.unadmitted.suspensions++;
    return () =>
      this.parts.applier.whenQuiet(() => {
        this.unadmitted.suspensions--;
        this.parts.wake();
      });
  }

  private upkeepDue(): boolean {
    const { state, applier } = this.parts;
    const dueMs = applier.restoring ? undefined : state.machine.upkeep?.dueMs();
    return dueMs !== undefined && dueMs !== Number.POSITIVE_INFINITY && dueMs <= this.parts.nowMs();
  }
}
