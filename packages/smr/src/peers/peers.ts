import type { Membership, Metadata, Runtime, Transport } from '@psmr/core';
import type { Paxos } from '@psmr/paxos';
import type { Alerts } from '../base/alerts.js';
import { reachedByMajority, votersOf } from '../membership/majority.js';
import type { Outdated, PeerMessage } from '../wire/peer-messages.js';
import { encodeStamp, type Origin, type Stamp } from '../wire/stamp.js';
import { originMismatch } from './origin.js';
import { type OwnWatermark, PeerWatermarks, REPAIRING } from './watermarks.js';

/** Watermarks are also stored when the replica stops. Storing them costs two syncs. */
const STORE_TICKS = 600;
/** A peer is taken to be running for this many ticks after its last message. */
const RECENT_TICKS = 40;
/** A refused peer keeps probing, so its alert ends only when it has been silent for this long. */
const REFUSAL_TICKS = 200;

/** What a member said in its latest message. */
interface PeerReport {
  /** The first release sends none. */
  readonly stamp: Stamp | undefined;
  readonly receivedMs: number;
  readonly receivedTick: number;
}

/** A peer has shown that this replica runs from an old copy of its directory. */
type Accusation = Omit<Outdated, 'type'> & { readonly from: number };

/** What this replica says about itself in its stamps. */
export interface Self {
  readonly id: number;
  readonly origin: Origin;
  readonly watermark: OwnWatermark;
  /** The highest level that it offers. */
  level(): number;
  wallMs(): number;
  stateBytesMax(): number;
  watched(): boolean;
}

interface PeersParts {
  readonly self: Self;
  readonly paxos: Paxos;
  readonly transport: Transport;
  readonly runtime: Runtime;
  readonly metadata: Metadata;
  readonly alerts: Alerts;
}

/**
 * Stamps each message to a peer, and checks the stamp of each that arrives. A peer with the wrong
 * data directory is stopped here, so none of its votes is ever counted.
 */
export class Peers {
  readonly self: Self;
  readonly watermarks: PeerWatermarks;
  private readonly parts: PeersParts;
  private readonly reports = new Map<number, PeerReport>();
  /** The stamp of each peer's latest message, whether or not that was let through. */
  private readonly stamps = new Map<number, Stamp | undefined>();
  private members = new Set<number>();
  private origin: Origin;
  /** The accusation that this replica is acting on, until it has refilled. */
  private accusation: Accusation | undefined;
  private ticks = 0;
  private refusedTick = Number.NEGATIVE_INFINITY;

  constructor(parts: PeersParts) {
    this.parts = parts;
    this.self = parts.self;
    this.origin = parts.self.origin;
    this.watermarks = new PeerWatermarks(parts.metadata);
    const outdated = parts.metadata.get('outdated') as Accusation | undefined;
    if (outdated) this.distrustSelf(outdated);
  }

  send(to: number, message: PeerMessage): void {
    // A newcomer would drop these values, and ask for them again and again.
    if (message.type === 'teach' && this.origin.stateHash !== 0 && this.isNewcomer(to)) return;
    const { self, origin } = this;
    const { run, began, reached } = self.watermark;
    const [level, wallMs, stateBytesMax] = [self.level(), self.wallMs(), self.stateBytesMax()];
    // Each message is made for one send, and a copy would cost more than the stamp.
    const stamped: PeerMessage & { stamp?: number[] } = message;
    const watched = self.watched();
    stamped.stamp = encodeStamp({
      level,
      wallMs,
      stateBytesMax,
      origin,
      run,
      began,
      reached,
      watched,
    });
    this.parts.transport.sendToPeer(to, stamped);
  }

  /** Returns false if the message must go no further. */
  receive(from: number, message: PeerMessage, stamp: Stamp | undefined): boolean {
    this.stamps.set(from, stamp);
    if (stamp && !this.checkOrigin(from, message, stamp.origin)) return false;
    // Two replicas may each be able to tell this of the other.
    if (message.type === 'outdated') this.onAccused(from, message);
    if (!this.members.has(from)) return true;
    const forgotten = stamp && this.watermarks.check(from, stamp);
    if (stamp && forgotten && message.type !== 'outdated') {
      this.send(from, { type: 'outdated', run: stamp.run, ...forgotten });
    }
    if (forgotten) return false;
    const receivedMs = this.parts.runtime.monotonicMs();
    this.reports.set(from, { stamp, receivedMs, receivedTick: this.ticks });
    return true;
  }

  /** Undefined for a member that has not been heard from since this replica started. */
  latest(id: number): PeerReport | undefined {
    return this.reports.get(id);
  }

  /** Undefined for a member that has not been heard from lately. */
  recent(id: number): PeerReport | undefined {
    const report = this.reports.get(id);
    return report && this.ticks - report.receivedTick <= RECENT_TICKS ? report : undefined;
  }

  get anyWatched(): boolean {
    for (const id of this.reports.keys()) if (this.recent(id)?.stamp?.watched) return true;
    return false;
  }

  /** A member that is down may come back with any release, so it counts as level 1. */
  levelOf(id: number): number {
    return id === this.self.id ? this.self.level() : (this.recent(id)?.stamp?.level ?? 1);
  }

  /** The largest state that a majority has room for. The first release is taken to have enough. */
  majorityStateBytesMax(): number {
    const { membership } = this.parts.paxos;
    const reports = votersOf(membership).flatMap((id) => this.recent(id) ?? []);
    const figures = reports.map(({ stamp }) => stamp?.stateBytesMax ?? Number.POSITIVE_INFINITY);
    return reachedByMajority([...figures, Number.POSITIVE_INFINITY], membership);
  }

  onMembership({ members, removed }: Membership): void {
    this.members = new Set(members.map(({ id }) => id));
    for (const id of removed) {
      this.reports.delete(id);
      this.stamps.delete(id);
      this.watermarks.forget(id);
    }
    this.parts.transport.setMembers(members);
  }

  tick(): void {
    const { paxos, alerts, metadata } = this.parts;
    if (++this.ticks % STORE_TICKS === 0) this.watermarks.store();
    if (this.ticks - this.refusedTick > REFUSAL_TICKS) alerts.set('DIFFERENT_ORIGIN', undefined);
    if (!this.accusation || paxos.repairing) return;
    this.accusation = undefined;
    alerts.set('OLD_DIRECTORY', undefined);
    void metadata.set('outdated', undefined);
  }

  /** It has met no leader, and knows no origin. */
  private isNewcomer(id: number): boolean {
    const stamp = this.stamps.get(id);
    return stamp?.origin.stateHash === 0 && stamp.reached.ballot === 0;
  }

  private checkOrigin(from: number, { type }: PeerMessage, theirs: Origin): boolean {
    const { paxos, alerts, metadata } = this.parts;
    const mismatch = originMismatch(from, theirs, this.origin);
    if (mismatch) {
      this.refusedTick = this.ticks;
      alerts.set('DIFFERENT_ORIGIN', mismatch);
      return false;
    }
    if (this.origin.stateHash !== 0 || theirs.stateHash === 0) return true;
    // A replica that does not know its origin has that of the leader whose log it takes. Until it has
    // met a leader it takes state from nobody, since any other peer may be the odd one.
    if (type !== 'accept') return paxos.promised > 0 || type === 'dismiss';
    this.origin = theirs;
    void metadata.set('origin', theirs);
    return true;
  }

  private onAccused(from: number, { run, ballot, slot }: Outdated): void {
    const { watermark } = this.self;
    if (run !== watermark.run) return;
    // Repairs have no number of their own, so this may be about an earlier one.
    if (run === REPAIRING && ballot <= watermark.reached.ballot) return;
    // Peers repeat it until this replica's answer to it is on disk.
    if (this.accusation?.run === run && ballot <= this.accusation.ballot) return;
    const accusation = { from, run, ballot, slot };
    void this.parts.metadata.set('outdated', accusation);
    this.distrustSelf(accusation);
  }

  private distrustSelf(accusation: Accusation): void {
    const { paxos, alerts } = this.parts;
    const { from, ballot, slot } = accusation;
    this.accusation = accusation;
    paxos.distrustVotes(ballot);
    alerts.set(
      'OLD_DIRECTORY',
      `this data directory is an old copy: replica ${from} knew it at ballot ${ballot}, slot ${slot}; ` +
        'it votes in no election until a leader has refilled it, so keep the other replicas running',
    );
  }
}
