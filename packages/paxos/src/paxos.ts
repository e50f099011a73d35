import { checkedCount, invariant, limits, type Membership } from '@psmr/core';
import { Acceptor } from './acceptor.js';
import { Arrivals } from './arrivals.js';
import type { Message } from './messages.js';
import { type PaxosOptions, type Tuning, tuningOf } from './options.js';
import { type Effects, Outbox } from './outbox.js';
import { Roles } from './roles.js';

/** A leader whose disk has finished nothing for this many election timeouts makes way. */
const STALL_TIMEOUTS_MAX = 10;

/** What a replica can do while it leads. All of it ends with the ballot. */
export interface Leadership {
  readonly ballot: number;
  /** Everything that earlier leaders chose is known to be chosen. */
  readonly established: boolean;
  /**
   * Starts a linearizable read. Once `confirmedRound` reaches the returned round, the read may run
   * on any state that includes the `commitIndex` of that moment.
   */
  requestRound(): number;
  readonly confirmedRound: number;
  /**
   * Stops proposing until that voter has taken over, or an election timeout has passed. The time
   * that the last values take to reach it is not counted.
   */
  handOverTo(id: number): void;
  /** A hand-over has begun and has not lapsed. */
  readonly handingOver: boolean;
  /** The other voter that is furthest along, of those that answer. */
  successor(): number | undefined;
  /** Whether that member answers and is within one message of the leader's log. */
  caughtUp(id: number): boolean;
  /** Whether a quorum of that membership is answering now. */
  reaches(membership: Membership): boolean;
}

export interface Chosen {
  readonly slot: number;
  /** Empty in a slot that a new leader filled with nothing. */
  readonly value: Uint8Array;
}

/** One replica's part in Multi-Paxos. It touches no socket, file, timer or clock. */
export class Paxos {
  private readonly id: number;
  private readonly tuning: Tuning;
  private readonly outbox: Outbox;
  private readonly acceptor: Acceptor;
  private readonly arrivals: Arrivals;
  private readonly roles: Roles;
  private delivered: number;
  private retainedBytesMax = 0;

  constructor(options: PaxosOptions) {
    this.id = checkedCount("the replica's id", options.id, limits.replicaIdMax);
    this.tuning = tuningOf(options);
    this.outbox = new Outbox();
    this.acceptor = new Acceptor(options, this.outbox);
    this.arrivals = new Arrivals(this.tuning.electionTicks);
    const { id, tuning, acceptor, arrivals, outbox } = this;
    this.roles = new Roles(id, tuning, acceptor, arrivals, outbox, options.random);
    this.delivered = acceptor.snapshotSlot;
  }

  /** The same object for as long as this replica leads in one ballot. */
  get leadership(): Leadership | undefined {
    return this.roles.leader;
  }

  get leaderId(): number | undefined {
    return this.roles.leader ? this.id : this.roles.follower?.leaderId;
  }

  get promised(): number {
    return this.acceptor.promised;
  }

  get commitIndex(): number {
    return this.acceptor.commitIndex;
  }

  /** The latest that is known to be chosen. */
  get membership(): Membership {
    return this.acceptor.membership;
  }

  get repairing(): boolean {
    return this.acceptor.repairing;
  }

  /** This replica has a leader, holds all that the leader has said is chosen, and keeps up. */
  get current(): boolean {
    const { leader, follower } = this.roles;
    const known = leader
      ? leader.established
      : this.commitIndex >= (follower?.leaderCommitIndex ?? Infinity);
    return known && !this.full;
  }

  /** This replica has been removed and is no longer needed. */
  get dismissed(): boolean {
    return this.roles.dismissed;
  }

  /** A peer needs a later snapshot than there is. Take one, and call `compact`. */
  get needsSnapshot(): boolean {
    const { wantedSlot, snapshotSlot } = this.acceptor;
    return wantedSlot > snapshotSlot;
  }

  /** False on a follower, and on a leader that has enough in flight. Batch in the meantime. */
  get canPropose(): boolean {
    return this.roles.leader?.canPropose === true && !this.full;
  }

  /**
   * Returns the value's slot. It is chosen there if this leadership lasts until the slot commits;
   * otherwise it may be chosen there, or nowhere. The bytes must never change.
   */
  propose(value: Uint8Array): number {
    const { leader } = this.roles;
    invariant(leader && this.canPropose, 'propose() is called only when canPropose');
    return leader.propose(value);
  }

  /** Call at a steady pace. A leader sends one heartbeat for each. */
  tick(): void {
    const { arrivals, outbox, tuning } = this;
    outbox.tick();
    const stalled = outbox.stalledTicks > STALL_TIMEOUTS_MAX * tuning.electionTicks;
    if (stalled && this.roles.leader?.outpaced) this.roles.stepDown();
    this.roles.tick();
    arrivals.tick();
    this.trimLog();
  }

  /** Messages may be lost, repeated, delayed and reordered. */
  receive(from: number, message: Message): void {
    this.arrivals.onMessage(from);
    this.roles.receive(from, message);
    this.roles.countVotes();
  }

  /**
   * Part of a message of any kind has arrived from that peer, and the rest is on its way. Timers
   * then wait for it. This is cheap, and has no effects to take before the next tick.
   */
  receiving(from: number): void {
    this.arrivals.onPart(from);
  }

  /**
   * This replica runs from an older copy of its storage. It once promised `ballot`, and perhaps
   * more. It keeps its log but is `repairing`, and none of its votes counts until a leader has
   * confirmed its ballot with the other voters. Only `repairing` is stored: if the replica restarts
   * before that has turned false, call this again before anything else.
   */
  distrustVotes(ballot: number): void {
    this.roles.distrust(ballot);
  }

  /**
   * While paused, a follower asks its leader for no more values, and lets others stand for election
   * first. It still votes and answers heartbeats. A leader is not affected.
   */
  pauseAccepting(paused: boolean): void {
    this.acceptor.pause(paused);
  }

  /**
   * Replicas have reached different states by applying the log up to this slot, which this replica has
   * applied. A follower that is repaired from now on is given the leader's state rather than that log.
   * Whoever calls this must take a snapshot whenever `needsSnapshot` is true.
   */
  dispute(slot: number): void {
    invariant(slot <= this.delivered, 'only an applied slot is disputed');
    this.acceptor.dispute(slot);
  }

  /** The oldest changes under way are durable. */
  persisted(): void {
    this.outbox.persisted();
    this.roles.countVotes();
  }

  /** Call after any run of the other methods. */
  takeEffects(): Effects {
    this.roles.leader?.flush();
    this.roles.follower?.flush(this.full || this.acceptor.paused);
    return this.outbox.take(this.commitIndex);
  }

  /** The next value to apply. A replica that is slow to take them is sent less. */
  nextChosen(): Chosen | undefined {
    if (this.delivered >= this.commitIndex) return undefined;
    const slot = ++this.delivered;
    return { slot, value: this.acceptor.log.at(slot).value };
  }

  /**
   * A snapshot of this replica's state at `slot` is durable. A leader keeps up to
   * `retainedBytesMax` of the log before it for followers that are still catching up.
   */
  compact(slot: number, retainedBytesMax = 0): void {
    invariant(slot <= this.delivered, 'a snapshot covers only what was applied');
    this.acceptor.recordSnapshot(slot);
    this.retainedBytesMax = retainedBytesMax;
    this.trimLog();
  }

  /**
   * A fetched snapshot is durable here. Returns true if the state must now be replaced by it, and
   * false if `nextChosen` has got that far by itself.
   */
  installSnapshot(slot: number, membership?: Membership): boolean {
    if (slot <= this.delivered) {
      this.compact(slot, this.retainedBytesMax);
      return false;
    }
    this.roles.stepDown();
    this.acceptor.installSnapshot(slot, membership);
    this.delivered = slot;
    return true;
  }

  private get full(): boolean {
    const { acceptor, tuning } = this;
    return acceptor.log.bytes(this.delivered, acceptor.commitIndex) > tuning.unappliedBytesMax;
  }

  private trimLog(): void {
    const { log, snapshotSlot } = this.acceptor;
    const { tailBytes, appliedBytesMax } = this.tuning;
    const needed = this.roles.leader?.neededAfter() ?? Number.POSITIVE_INFINITY;
    const retained = Math.max(needed, log.startOfTail(snapshotSlot, this.retainedBytesMax));
    log.dropThrough(Math.min(retained, log.startOfTail(snapshotSlot, tailBytes)));
    if (appliedBytesMax === undefined || this.needsSnapshot) return;
    // Dropping copies the list of entries, so it is done an eighth at a time.
    if (log.bytes(log.base, this.delivered) <= appliedBytesMax) return;
    log.dropThrough(Math.min(needed, log.startOfTail(this.delivered, (7 * appliedBytesMax) / 8)));
  }
}
