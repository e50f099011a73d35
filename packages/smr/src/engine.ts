import {
  type Changes,
  type Logger,
  type Membership,
  type Metadata,
  PsmrError,
  type ReplicaReport,
  type Runtime,
  type Storage,
  type Transport,
} from '@psmr/core';
import type { Executor } from '@psmr/executor';
import type { Paxos } from '@psmr/paxos';
import { Admission } from './admission.js';
import { Applier } from './applier.js';
import { Auditor, type Mark } from './auditor.js';
import { Backups } from './backup.js';
import type { Owner } from './feeder.js';
import { Alerts } from './guards/alerts.js';
import { LogClock } from './guards/log-clock.js';
import { Maintainer } from './guards/maintainer.js';
import { reachedByMajority, votersOf } from './guards/majority.js';
import { SteadyClock } from './guards/steady-clock.js';
import { LEVEL_MAX } from './level.js';
import type { ReplicaOptions, ReplicaStats } from './options.js';
import type { PeerMessage } from './peer-messages.js';
import { Addresses } from './peers/addresses.js';
import type { Origin } from './peers/origin.js';
import { Peers } from './peers/peers.js';
import type { BriefStamp, Stamp } from './peers/stamp.js';
import type { OwnWatermark } from './peers/watermarks.js';
import { Reception } from './reception.js';
import type { ReplicatedState } from './replicated-state.js';
import { SnapshotFetcher } from './snapshot-fetcher.js';
import type { SnapshotParts } from './snapshot-parts.js';
import { SnapshotSender } from './snapshot-sender.js';
import { SnapshotTaker } from './snapshot-taker.js';

const AUDIT_TICKS = 20;

export interface EngineParts extends Pick<SnapshotParts, 'supervise' | 'stopped'> {
  readonly id: number;
  readonly clusterName: string;
  readonly paxos: Paxos;
  readonly state: ReplicatedState;
  readonly executor: Executor<Owner>;
  readonly storage: Storage;
  readonly metadata: Metadata;
  readonly origin: Origin;
  readonly watermark: OwnWatermark;
  readonly transport: Transport;
  readonly runtime: Runtime;
  readonly logger: Logger;
  /** Asks for a `turn` soon. */
  readonly wake: () => void;
  readonly fail: (error: unknown) => void;
}

/**
 * A running replica. Input only changes state and asks for a turn; each turn then acts on all that
 * has arrived, so batches grow with the load and nothing waits for a timer.
 */
export class Engine {
  readonly applier: Applier;
  readonly reception: Reception;
  readonly taker: SnapshotTaker;
  private readonly parts: EngineParts;
  private readonly sender: SnapshotSender;
  private readonly fetcher: SnapshotFetcher;
  private readonly backups: Backups;
  private readonly auditor: Auditor;
  private readonly alerts: Alerts;
  private readonly peers: Peers;
  private readonly addresses: Addresses;
  private readonly clock: LogClock;
  private readonly maintainer: Maintainer | undefined;
  private readonly levelMax: number;
  /** The last moment at which nothing was running. */
  private mark: Mark;
  private readonly unwritten: Changes[] = [];
  private membership: Membership | undefined;
  private leaderId: number | undefined;
  private leaderChanges = 0;
  private level: number;
  /** The largest state that a majority of the voters' disks have room for. */
  private majorityBytesMax = Number.POSITIVE_INFINITY;
  private ticks = 0;

  constructor(parts: EngineParts, options: ReplicaOptions) {
    const { paxos, state, executor, metadata, runtime, wake } = parts;
    const alerts = new Alerts(parts.logger);
    const ownClock = new SteadyClock(runtime, alerts);
    const peers = new Peers({
      ...parts,
      alerts,
      describeSelf: () => ({
        level: Math.max(this.levelMax, state.level),
        wallMs: ownClock.wallMs(),
        stateBytesMax: this.taker.disk.stateBytesMax,
      }),
    });
    this.parts = parts;
    this.alerts = alerts;
    this.peers = peers;
    this.levelMax = Math.min(options.maxLevel ?? LEVEL_MAX, LEVEL_MAX);
    this.addresses = new Addresses(paxos, metadata);
    this.clock = new LogClock({ ...parts, peers, ownClock, alerts });
    this.applier = new Applier(state, executor, {
      nextChosen: () => (this.maintainer?.holdsLog ? undefined : paxos.nextChosen()),
      proposalsOf: (chosen) => this.reception.office?.proposer.proposalsOf(chosen),
      onSubmitted: (request) => this.reception.onSubmitted(request),
      onBatch: (sizeBytes, commands) => {
        this.taker.onBatch(sizeBytes, commands);
        this.maintainer?.onBatch();
      },
      onCheckpoint: () => this.audit(),
      wake,
    });
    const shared = { ...parts, applier: this.applier, alerts, send: peers.send };
    this.taker = new SnapshotTaker(shared, options.snapshotEvery ?? Number.POSITIVE_INFINITY);
    this.backups = new Backups(shared, this.taker);
    this.reception = new Reception({
      ...shared,
      backups: this.backups,
      admission: new Admission(state.machine),
      sessionLimits: { countMax: 65_536, idleMs: 3_600_000, ...options.sessions },
      report: () => this.report(),
      peers,
      clock: this.clock,
      disk: this.taker.disk,
      levelMax: this.levelMax,
      membership: () => this.addresses.membership(),
      nowMs: () => this.clock.nowMs(),
      stateBytesMax: () => Math.min(this.taker.disk.stateBytesMax, this.majorityBytesMax),
    });
    this.sender = new SnapshotSender(shared, () => this.taker.take());
    this.fetcher = new SnapshotFetcher(shared, this.taker, {
      beforeCommit: (slot) => this.auditor.markCopied(slot),
      onCommitted: (slot) => parts.watermark.reach(slot),
    });
    this.auditor = new Auditor(parts.id, metadata, alerts);
    const { maintenance } = state.machine;
    this.maintainer = maintenance && new Maintainer(maintenance, this.applier, runtime);
    this.mark = this.takeMark();
    this.level = state.level;
    this.noteChanges();
  }

  /** The first half of a turn: whatever peers are waiting for. */
  speak(): void {
    this.noteChanges();
    this.reception.office?.propose();
    this.parts.paxos.pauseAccepting(this.taker.disk.awaitingSnapshot);
    const { messages, changes, fetchSnapshot } = this.parts.paxos.takeEffects();
    for (const { to, message } of messages) this.peers.send(to, message);
    if (changes) this.unwritten.push(changes);
    if (fetchSnapshot) this.fetcher.onOffer(fetchSnapshot.from, fetchSnapshot.ballot);
  }

  /** The second half, which overlaps the peers' work: the disk, the executor and the clients. */
  work(): void {
    const { paxos, state, storage, wake, fail } = this.parts;
    const { office } = this.reception;
    for (const changes of this.unwritten.splice(0)) {
      this.taker.disk.onAppend(changes);
      storage
        .append(changes)
        .then(() => this.onPersisted(changes))
        .catch(fail);
    }
    this.applier.advance();
    if (office?.gate.advance(paxos.commitIndex, state.slot)) this.applier.advance();
    this.reception.flush();
    if (office?.proposer.ready) wake();
  }

  tick(): void {
    this.parts.paxos.dispute(this.auditor.disputedSlot);
    this.parts.paxos.tick();
    this.peers.tick();
    this.addresses.tick();
    this.clock.tick();
    this.taker.tick();
    this.majorityBytesMax = this.measureMajority();
    this.maintainer?.tick();
    this.reception.tick();
    this.fetcher.tick();
    this.sender.tick();
    this.backups.tick();
    if (++this.ticks % AUDIT_TICKS === 0 && this.applier.quiet) this.audit();
  }

  onPeerMessage(from: number, message: PeerMessage, stamp: Stamp | BriefStamp | undefined): void {
    const { paxos } = this.parts;
    if (!this.peers.screen(from, message, stamp)) return;
    switch (message.type) {
      case 'fetch':
        this.sender.onFetch(from, message);
        break;
      case 'chunk':
      case 'cancel':
        this.fetcher.onAnswer(from, message);
        break;
      case 'digest':
        this.auditor.record(from, message.slot, message, paxos.membership);
        break;
      case 'outdated':
        break;
      default:
        paxos.receive(from, message);
    }
  }

  onPeerProgress(from: number): void {
    this.parts.paxos.receiving(from);
    this.fetcher.onProgress(from);
  }

  report(): ReplicaReport {
    const { id, paxos, state } = this.parts;
    if (this.applier.quiet) this.mark = this.takeMark();
    const voter = paxos.membership.members.some((member) => member.id === id && member.voter);
    const following = voter ? 'follower' : 'learner';
    return {
      clusterName: this.parts.clusterName,
      id,
      role: paxos.leadership ? 'leader' : following,
      leaderId: paxos.leaderId ?? null,
      ballot: paxos.promised,
      commitIndex: paxos.commitIndex,
      appliedIndex: this.mark.slot,
      keys: this.mark.keys,
      digest: this.mark.digest,
      repairing: paxos.repairing,
      membership: this.addresses.membership(),
      level: state.level,
      levelMax: Math.max(this.levelMax, state.level),
      alerts: this.alerts.list(),
    };
  }

  unreadiness(): string | undefined {
    const { paxos } = this.parts;
    if (paxos.leaderId === undefined) return 'no leader';
    if (paxos.repairing) return 'repairing';
    return paxos.current && !this.applier.restoring ? undefined : 'catching up';
  }

  stats(): ReplicaStats {
    const { paxos, state, executor } = this.parts;
    return {
      lagSlots: paxos.commitIndex - state.slot,
      leaderChanges: this.leaderChanges,
      sessions: state.sessions.count,
      waitingBytes: this.reception.office?.waitingBytes ?? 0,
      replies: this.reception.stats(),
      snapshots: this.taker.taken,
      snapshotBytes: this.taker.sizeBytes,
      digestMismatches: this.auditor.mismatches,
      diskFreeBytes: this.taker.disk.freeBytes,
      stateBytesMax: this.taker.disk.stateBytesMax,
      executor: { ...executor.stats(), pending: executor.pending },
    };
  }

  close(): void {
    this.applier.close();
    this.reception.close();
    this.peers.storeWatermarks();
    this.fetcher.close();
    this.sender.close();
    this.backups.tick();
    this.taker.release();
  }

  private onPersisted(changes: Changes): void {
    this.parts.watermark.onPersisted(changes);
    this.parts.paxos.persisted();
    this.parts.wake();
  }

  /** The first release does not say how much room it has, and is taken to have enough. */
  private measureMajority(): number {
    const { membership } = this.parts.paxos;
    const figures = votersOf(membership).flatMap((id) => {
      const report = this.peers.recent(id);
      return report ? (report.stamp?.stateBytesMax ?? Number.POSITIVE_INFINITY) : [];
    });
    return reachedByMajority([...figures, Number.POSITIVE_INFINITY], membership);
  }

  private noteChanges(): void {
    const { id, paxos, state, transport, logger } = this.parts;
    const { leaderId } = paxos;
    const membership = this.addresses.membership();
    if (paxos.dismissed) {
      throw new PsmrError(
        'REMOVED',
        `replica ${id} has been removed from the cluster; its directory can be deleted`,
      );
    }
    if (membership !== this.membership) {
      if (this.membership) logger.info({ members: membership.members }, 'the membership changed');
      this.membership = membership;
      this.peers.onMembership(membership);
      transport.setMembers(membership.members);
    }
    if (state.level !== this.level) {
      this.level = state.level;
      logger.info({ clusterLevel: state.level }, "the cluster's level has risen");
    }
    if (leaderId === this.leaderId) return;
    this.leaderId = leaderId;
    if (leaderId !== undefined) this.leaderChanges++;
    if (leaderId === undefined) logger.warn({}, 'lost the leader');
    else
      logger.info({ leaderId, ballot: paxos.promised }, leaderId === id ? 'leading' : 'following');
  }

  private audit(): void {
    const { id, paxos, state } = this.parts;
    this.mark = this.takeMark();
    const { slot, digest } = this.mark;
    const { copied } = this.auditor;
    for (const member of paxos.membership.members) {
      // The first release would count a copy as a witness.
      const misleads = copied && state.level === 1 && !this.peers.latest(member.id)?.stamp;
      if (member.id === id || misleads) continue;
      this.peers.send(member.id, { type: 'digest', slot, digest, copied });
    }
    this.auditor.record(id, slot, { digest, copied }, paxos.membership);
  }

  private takeMark(): Mark {
    const { machine, slot } = this.parts.state;
    return { ...machine.summary(), slot };
  }
}
