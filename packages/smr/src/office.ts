import { InputError, Queue, Reader, type Runtime } from '@psmr/core';
import type { Leadership } from '@psmr/paxos';
import type { Admission } from './admission.js';
import type { Applier } from './applier.js';
import type { Backups } from './backup.js';
import type { Client } from './client.js';
import { Proposer } from './proposer.js';
import { ReadGate } from './read-gate.js';
import type { ReplicatedState } from './replicated-state.js';
import type { Request } from './request.js';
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

export interface Run {
  readonly session: number;
  readonly firstSequence: number;
  readonly settledBelow: number;
  readonly writes: Uint8Array;
  readonly reads: Uint8Array;
  /** How many of the writes, from the first, may have reached an earlier leader. */
  readonly repeats: number;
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
  readonly clients = new Set<Client>();
  waitingBytes = 0;
  readonly parts: OfficeParts;
  /** In the order in which they were stopped. */
  private readonly held = new Set<Client>();
  /** The state machine judges commands by its state, which is not worth judging by until these pass. */
  private admissionWaitsFor = 0;
  private readonly unadmitted = new Queue<{ client: Client; run: Run }>();
  private upkeepUnderWay = false;

  constructor(parts: OfficeParts, leadership: Leadership) {
    this.parts = parts;
    this.leadership = leadership;
    this.proposer = new Proposer(parts.paxos, () => this.steward.proposing);
    this.gate = new ReadGate(leadership);
    this.steward = new Steward(parts, leadership);
    this.gate.enter(this.suspendAdmission());
  }

  run(client: Client, run: Run): void {
    if (this.admissionWaitsFor === 0 && this.unadmitted.length === 0) {
      this.admit(client, run);
      return;
    }
    client.unanswered++;
    this.unadmitted.push({ client, run });
    this.weigh(client, weightOf(run));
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
  }

  propose(): void {
    this.steward.propose();
    if (this.proposer.ready) this.proposer.propose(this.parts.nowMs());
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

  private admit(client: Client, run: Run): void {
    const { admission, applier } = this.parts;
    const { session, firstSequence, settledBelow } = run;
    const caller = { admin: client.rights.admin, stateBytesMax: this.parts.stateBytesMax() };
    const { items, count, asides, barrier } = admission.check(
      run.writes,
      'writes',
      caller,
      run.repeats,
    );
    const reads = admission.check(run.reads, 'reads', caller);
    const commands = count + reads.count;
    const keptBytes = asides.reduce(
      (sum, { command }) => sum + command.end,
      items.end + reads.items.end,
    );
    const weightBytes = REQUEST_OVERHEAD_BYTES + commands * COMMAND_OVERHEAD_BYTES + keptBytes;
    const request: Request = {
      client,
      reads: reads.items,
      asides: asides.reverse(),
      firstSequence,
      weightBytes,
      cleared: false,
    };
    client.unanswered += commands;
    client.requests.push(request);
    this.weigh(client, weightBytes);

    if (count > asides.length) {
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
      applier.releaseReads(client);
    });
  }

  /** Admission goes on once the returned function has been called and the executor has caught up. */
  private suspendAdmission(): () => void {
    this.admissionWaitsFor++;
    return () =>
      this.parts.applier.whenQuiet(() => {
        this.admissionWaitsFor--;
        this.admitWaiting();
        this.parts.wake();
      });
  }

  private admitWaiting(): void {
    while (this.admissionWaitsFor === 0 && this.unadmitted.length > 0) {
      const { client, run } = this.unadmitted.shift()!;
      client.unanswered--;
      try {
        if (!client.closed) this.admit(client, run);
      } catch (error) {
        if (!(error instanceof InputError)) throw error;
        client.end(['error', error.code, error.message]);
      }
      this.unweigh(weightOf(run));
    }
  }

  private upkeepDue(): boolean {
    const { state, applier } = this.parts;
    const dueMs = applier.restoring ? undefined : state.machine.upkeep?.dueMs();
    return dueMs !== undefined && dueMs !== Number.POSITIVE_INFINITY && dueMs <= this.parts.nowMs();
  }
}

function weightOf({ writes, reads }: Run): number {
  return REQUEST_OVERHEAD_BYTES + writes.length + reads.length;
}
