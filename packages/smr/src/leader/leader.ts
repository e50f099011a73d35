import { Reader, type Runtime } from '@psmr/core';
import type { Leadership, Paxos } from '@psmr/paxos';
import type { Applier } from '../apply/applier.js';
import type { Proposal } from '../apply/request.js';
import { BackPressure } from '../clients/back-pressure.js';
import { LeapMeter } from '../clock/leap-meter.js';
import type { LogClock } from '../clock/log-clock.js';
import type { Addresses } from '../membership/addresses.js';
import type { Peers } from '../peers/peers.js';
import type { DiskGuard } from '../snapshots/disk-guard.js';
import type { SessionLimits } from '../wire/batch.js';
import { Admission } from './admission.js';
import { AdmissionQueue } from './admission-queue.js';
import { LeadershipTransfer } from './leadership-transfer.js';
import { Proposer } from './proposer.js';
import { ReadIndex } from './read-index.js';
import { Reconfigurer } from './reconfigurer.js';

interface LeaderParts {
  readonly paxos: Paxos;
  readonly applier: Applier;
  readonly peers: Peers;
  readonly addresses: Addresses;
  readonly clock: LogClock;
  readonly disk: DiskGuard;
  readonly runtime: Runtime;
  readonly sessions: Partial<SessionLimits> | undefined;
  wake(): void;
}

/**
 * What a replica has only while it leads, for as long as one ballot lasts. Its clients' connections
 * end with it. So within a connection nothing is ever lost or reordered, and a client has one way to
 * recover: it sends again what has no result.
 */
export class Leader {
  readonly leadership: Leadership;
  readonly backPressure = new BackPressure();
  readonly queue: AdmissionQueue;
  readonly admission: Admission;
  readonly proposer: Proposer;
  readonly readIndex: ReadIndex;
  readonly reconfigurer: Reconfigurer;
  readonly transfer: LeadershipTransfer;
  private readonly parts: LeaderParts;
  /** The largest state that a majority of the voters' disks had room for at the last tick. */
  private majorityBytesMax: number;
  private upkeepUnderWay = false;
  private leaps: LeapMeter | undefined;
  private announcedSlot = 0;

  constructor(parts: LeaderParts, leadership: Leadership) {
    const { paxos, applier, peers, addresses, clock, disk, wake } = parts;
    const { state } = applier;
    const { machine } = state;
    this.parts = parts;
    this.leadership = leadership;
    this.majorityBytesMax = peers.majorityStateBytesMax();
    this.proposer = new Proposer(paxos);
    this.readIndex = new ReadIndex(leadership);
    this.reconfigurer = new Reconfigurer({ paxos, leadership, state, peers, addresses, clock });
    this.transfer = new LeadershipTransfer({ paxos, leadership, machine, peers, disk });
    this.admission = new Admission({
      machine,
      applier,
      backPressure: this.backPressure,
      proposer: this.proposer,
      readIndex: this.readIndex,
      requireLevel: (level, feature) => this.reconfigurer.requireLevel(level, feature),
      levelRising: () => this.reconfigurer.levelRising,
      monotonicMs: () => parts.runtime.monotonicMs(),
      upkeepDue: () => this.upkeepDue(),
      stateBytesMax: () => Math.min(disk.stateBytesMax, this.majorityBytesMax),
      onRoomFreed: () => this.queue.length > 0 && wake(),
      wake,
    });
    this.queue = new AdmissionQueue(this.admission, this.backPressure);
    // Commands are judged by the state, so all that earlier leaders chose must be applied first.
    this.readIndex.request(this.admission.suspend());
  }

  /** Clients' work waits, and a batch of it could be proposed now. */
  get batchReady(): boolean {
    return this.proposer.ready && this.reconfigurer.upToDate && !this.parts.disk.awaitingSnapshot;
  }

  propose(): void {
    const { clock, applier, runtime } = this.parts;
    const { timeMs, rewoundMs } = applier.state;
    this.queue.advance();
    this.reconfigurer.propose();
    if (this.reconfigurer.upToDate)
      this.leaps ??= new LeapMeter(timeMs + rewoundMs, runtime.monotonicMs());
    if (this.batchReady) {
      const batchMs = clock.nowMs() + rewoundMs;
      this.proposer.propose(batchMs, this.postponement(batchMs));
    } else this.announceCommits();
  }

  tick(): void {
    this.majorityBytesMax = this.parts.peers.majorityStateBytesMax();
    this.transfer.tick();
    if (this.reconfigurer.idle) {
      this.reconfigurer.makeRoutineChanges();
      this.transfer.leaveFullDisk();
    }
    this.proposeUpkeep();
  }

  /** Runs the action once a quorum has confirmed that this replica still leads. */
  whenConfirmed(action: () => void): void {
    this.readIndex.request(() => {
      action();
      this.parts.wake();
    });
  }

  openSession(onOpen: (session: number) => void): void {
    const limits = { countMax: 65_536, idleMs: 3_600_000, ...this.parts.sessions };
    const session = 1 + Math.floor(this.parts.runtime.random() * 2 ** 52);
    this.proposer.add({
      section: { kind: 'open', session, limits },
      onApplied: (opened) => (opened ? onOpen(session) : this.openSession(onOpen)),
    });
  }

  closeSession(session: number, onClosed: () => void): void {
    this.proposer.add({ section: { kind: 'close', session }, onApplied: onClosed });
  }

  private postponement(batchMs: number): Proposal | undefined {
    const { machine, level } = this.parts.applier.state;
    const leapMs = this.leaps?.leapMs(batchMs, this.parts.runtime.monotonicMs()) ?? 0;
    const command = leapMs > 0 && level > 1 ? machine.upkeep?.postpone?.(leapMs) : undefined;
    return command && { section: { kind: 'upkeep', items: new Reader(command) } };
  }

  /** Followers learn what is chosen from the next batch or heartbeat, which is too late for their watches. */
  private announceCommits(): void {
    const { paxos, peers } = this.parts;
    if (paxos.commitIndex === this.announcedSlot) return;
    this.announcedSlot = paxos.commitIndex;
    if (peers.anyWatched) this.leadership.requestRound();
  }

  /** The state machine has a command of its own to run, such as the removal of expired keys. */
  private upkeepDue(): boolean {
    const { applier, clock } = this.parts;
    const dueMs = applier.restoring ? undefined : applier.state.machine.upkeep?.dueMs();
    return dueMs !== undefined && dueMs !== Number.POSITIVE_INFINITY && dueMs <= clock.nowMs();
  }

  private proposeUpkeep(): void {
    const command = this.parts.applier.state.machine.upkeep?.command;
    if (!command || this.upkeepUnderWay || !this.upkeepDue()) return;
    this.upkeepUnderWay = true;
    this.proposer.add({
      section: { kind: 'upkeep', items: new Reader(command) },
      onApplied: () => {
        this.upkeepUnderWay = false;
      },
    });
  }
}
