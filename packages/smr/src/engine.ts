import {
  type Changes,
  type Logger,
  type Membership,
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
import type { ReplicaOptions, ReplicaStats } from './options.js';
import type { PeerMessage, SendToPeer } from './peer-messages.js';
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
  private readonly send: SendToPeer;
  /** The last moment at which nothing was running. */
  private mark: Mark;
  private readonly unwritten: Changes[] = [];
  private membership: Membership | undefined;
  private leaderId: number | undefined;
  private leaderChanges = 0;
  private ticks = 0;

  constructor(parts: EngineParts, options: ReplicaOptions) {
    const { paxos, state, executor, transport, wake } = parts;
    this.parts = parts;
    this.send = (to, message) => transport.sendToPeer(to, message);
    this.applier = new Applier(state, executor, {
      nextChosen: () => paxos.nextChosen(),
      proposalsOf: (chosen) => this.reception.office?.proposer.proposalsOf(chosen),
      onSubmitted: (request) => this.reception.onSubmitted(request),
      onBatch: (sizeBytes, commands) => this.taker.onBatch(sizeBytes, commands),
      onCheckpoint: () => this.audit(),
      wake,
    });
    const shared = { ...parts, applier: this.applier, send: this.send };
    this.taker = new SnapshotTaker(shared, options.snapshotEvery ?? Number.POSITIVE_INFINITY);
    this.backups = new Backups(shared, this.taker);
    this.reception = new Reception({
      ...shared,
      backups: this.backups,
      admission: new Admission(state.machine),
      sessionLimits: { countMax: 65_536, idleMs: 3_600_000, ...options.sessions },
      report: () => this.report(),
      membership: () => paxos.membership,
      nowMs: () => Math.max(Math.floor(parts.runtime.wallMs()), state.timeMs),
      stateBytesMax: () => Number.POSITIVE_INFINITY,
    });
    this.sender = new SnapshotSender(shared, () => this.taker.take());
    this.fetcher = new SnapshotFetcher(shared, this.taker);
    this.auditor = new Auditor(parts.id, parts.logger);
    this.mark = this.takeMark();
    this.noteChanges();
  }

  /** The first half of a turn: whatever peers are waiting for. */
  speak(): void {
    this.noteChanges();
    this.reception.office?.propose();
    const { messages, changes, fetchSnapshot } = this.parts.paxos.takeEffects();
    for (const { to, message } of messages) this.send(to, message);
    if (changes) this.unwritten.push(changes);
    if (fetchSnapshot) this.fetcher.onOffer(fetchSnapshot.from, fetchSnapshot.ballot);
  }

  /** The second half, which overlaps the peers' work: the disk, the executor and the clients. */
  work(): void {
    const { paxos, state, storage, wake, fail } = this.parts;
    const { office } = this.reception;
    for (const changes of this.unwritten.splice(0)) {
      storage.append(changes).then(this.onPersisted).catch(fail);
    }
    this.applier.advance();
    if (office?.gate.advance(paxos.commitIndex, state.slot)) this.applier.advance();
    this.reception.flush();
    if (office?.proposer.ready) wake();
  }

  tick(): void {
    this.parts.paxos.tick();
    this.reception.tick();
    this.sender.tick();
    this.backups.tick();
    if (++this.ticks % AUDIT_TICKS === 0 && this.applier.quiet) this.audit();
  }

  onPeerMessage(from: number, message: PeerMessage): void {
    const { paxos } = this.parts;
    switch (message.type) {
      case 'fetch':
        this.sender.onFetch(from, message);
        break;
      case 'chunk':
      case 'cancel':
        this.fetcher.onAnswer(from, message);
        break;
      case 'digest':
        this.auditor.record(from, message.slot, message.digest, paxos.membership);
        break;
      default:
        paxos.receive(from, message);
    }
  }

  report(): ReplicaReport {
    const { id, paxos } = this.parts;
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
      membership: paxos.membership,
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
      snapshots: this.taker.taken,
      snapshotBytes: this.taker.sizeBytes,
      executor: { ...executor.stats(), pending: executor.pending },
    };
  }

  close(): void {
    this.applier.close();
    this.fetcher.close();
    this.sender.close();
    this.backups.tick();
    this.taker.release();
  }

  private readonly onPersisted = (): void => {
    this.parts.paxos.persisted();
    this.parts.wake();
  };

  private noteChanges(): void {
    const { id, paxos, transport, logger } = this.parts;
    const { membership, leaderId } = paxos;
    if (paxos.dismissed) {
      throw new PsmrError(
        'REMOVED',
        `replica ${id} has been removed from the cluster; its directory can be deleted`,
      );
    }
    if (membership !== this.membership) {
      if (this.membership) logger.info({ members: membership.members }, 'the membership changed');
      this.membership = membership;
      transport.setMembers(membership.members);
    }
    if (leaderId === this.leaderId) return;
    this.leaderId = leaderId;
    if (leaderId !== undefined) this.leaderChanges++;
    if (leaderId === undefined) logger.warn({}, 'lost the leader');
    else
      logger.info({ leaderId, ballot: paxos.promised }, leaderId === id ? 'leading' : 'following');
  }

  private audit(): void {
    const { id, paxos } = this.parts;
    this.mark = this.takeMark();
    const { slot, digest } = this.mark;
    for (const member of paxos.membership.members) {
      if (member.id !== id) this.send(member.id, { type: 'digest', slot, digest });
    }
    this.auditor.record(id, slot, digest, paxos.membership);
  }

  private takeMark(): Mark {
    const { machine, slot } = this.parts.state;
    return { ...machine.summary(), slot };
  }
}
