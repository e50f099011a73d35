import { invariant, limits, type Membership } from '@psmr/core';
import type { Acceptor, AcceptorState } from './acceptor.js';
import type { Arrivals } from './arrivals.js';
import type { Accepted } from './messages.js';
import type { Tuning } from './options.js';
import type { Sender } from './outbox.js';
import { Progress } from './progress.js';
import { blocksEveryQuorum, hasQuorum, isVoter, quorumSlot } from './quorum.js';

const NO_OP = new Uint8Array(0);
/** A promise reports all that is in flight, and must fit in a frame however long the pipeline is. */
const IN_FLIGHT_BYTES_MAX = limits.peerFrameBytesMax / 3;

/**
 * Phase 2, for one ballot. The leader's own acceptor holds what it has proposed, so
 * `acceptor.received` is the last slot proposed.
 *
 * Nothing is proposed beyond a change of membership. Once that is chosen, phase 1 runs again among
 * the new voters, so each slot is prepared and accepted by quorums of the membership that governs it.
 */
export class Leader {
  readonly ballot: number;
  /** A quorum has answered this read round, and so knew of no later leader when it began. */
  confirmedRound = 0;
  private readonly id: number;
  private readonly tuning: Tuning;
  private readonly acceptor: AcceptorState &
    Pick<Acceptor, 'accept' | 'commit' | 'changesMembership' | 'offerSnapshot'>;
  private readonly arrivals: Pick<Arrivals, 'advanced'>;
  private readonly outbox: Sender;
  private readonly followers = new Map<number, Progress>();
  /** The no-op that followed the last phase 1. Infinity while phase 1 has to run again. */
  private noOpSlot = Number.POSITIVE_INFINITY;
  /** The slot of a change of membership that is in flight, or 0. */
  private changeSlot = 0;
  private round = 0;
  private roundWanted = false;
  private heartbeatDue = true;
  private handOver: { to: number; ageTicks: number; asked: boolean } | undefined;

  constructor(
    id: number,
    tuning: Tuning,
    acceptor: Leader['acceptor'],
    arrivals: Leader['arrivals'],
    outbox: Sender,
  ) {
    this.id = id;
    this.tuning = tuning;
    this.acceptor = acceptor;
    this.arrivals = arrivals;
    this.outbox = outbox;
    this.ballot = acceptor.promised;
  }

  /** Everything that earlier leaders chose is known to be chosen. */
  get established(): boolean {
    return this.acceptor.commitIndex >= this.noOpSlot;
  }

  get handingOver(): boolean {
    return this.handOver !== undefined;
  }

  get canPropose(): boolean {
    const { acceptor, tuning } = this;
    return (
      this.prepared &&
      this.changeSlot === 0 &&
      !this.handingOver &&
      acceptor.received - acceptor.commitIndex < tuning.pipelineSlots &&
      acceptor.log.bytes(acceptor.commitIndex, acceptor.received) < IN_FLIGHT_BYTES_MAX &&
      acceptor.log.bytes(acceptor.synced, acceptor.received) < tuning.unsyncedBytesMax
    );
  }

  /** Starts phase 2 with what phase 1 found. */
  beginPhase2(recovered: readonly Uint8Array[]): void {
    this.trackMembers();
    for (const value of recovered) {
      this.propose(value);
      if (this.changeSlot !== 0) return;
    }
    this.noOpSlot = this.propose(NO_OP);
  }

  propose(value: Uint8Array): number {
    const { acceptor } = this;
    invariant(acceptor.promised === this.ballot, 'a leader has promised no other ballot');
    acceptor.accept(acceptor.received + 1, [value]);
    if (acceptor.changesMembership(value)) this.changeSlot = acceptor.received;
    return acceptor.received;
  }

  /** Returns a round that begins after this call. */
  requestRound(): number {
    this.roundWanted = true;
    return this.round + 1;
  }

  handOverTo(id: number): void {
    if (this.handOver?.to !== id) this.handOver = { to: id, ageTicks: 0, asked: false };
  }

  onAccepted(from: number, response: Accepted): void {
    const follower = this.followers.get(from);
    if (!follower || response.ballot !== this.ballot) return;
    follower.update(response);
    const emptied = response.repairing && response.received === 0;
    const { disputedSlot } = this.acceptor;
    follower.refillSlot = emptied ? (follower.refillSlot ?? disputedSlot) : undefined;
    if (response.repair === 0 || !this.prepared) return;
    const confirmed = response.distrusted === true;
    if (confirmed && !this.confirmBallot(follower, response.repair)) return;
    const { ballot } = this;
    const slot = this.acceptor.received;
    this.outbox.send(from, {
      type: 'repairGoal',
      ballot,
      repair: response.repair,
      slot,
      confirmed,
    });
  }

  /** Commits what a quorum has synced. Returns true if phase 1 has to run again. */
  commit(): boolean {
    const { acceptor, id: self } = this;
    acceptor.commit(
      quorumSlot(acceptor.membership, (id) =>
        id === self ? acceptor.synced : (this.followers.get(id)?.voted ?? 0),
      ),
    );
    if (this.changeSlot === 0 || acceptor.commitIndex < this.changeSlot) return false;
    this.changeSlot = 0;
    this.noOpSlot = Number.POSITIVE_INFINITY;
    this.heartbeatDue = true;
    this.trackMembers();
    return true;
  }

  tick(): void {
    this.heartbeatDue = true;
    for (const [id, follower] of this.followers) {
      follower.silentTicks = this.arrivals.advanced(id) ? 0 : follower.silentTicks + 1;
      this.offerSnapshotIfBehind(id, follower);
    }
    const { handOver } = this;
    if (!handOver || this.receivingLastValues(handOver.to)) return;
    if (++handOver.ageTicks > this.tuning.electionTicks) this.handOver = undefined;
  }

  /** Sends what is due. It runs once for each call of `takeEffects`, so that messages are few. */
  flush(): void {
    // One round at a time: reads that arrive in the meantime share the next.
    if (this.roundWanted && this.confirmedRound === this.round) this.beginRound();
    for (const [id, follower] of this.followers) {
      if (!this.sendValues(id, follower) && this.heartbeatDue) this.send(id, follower, []);
    }
    this.heartbeatDue = false;
    this.continueHandOver();
  }

  confirmRound(): void {
    if (this.confirmedRound === this.round || !this.established) return;
    const { membership } = this.acceptor;
    if (hasQuorum(membership, (id) => this.answered(id, this.round))) {
      this.confirmedRound = this.round;
    }
  }

  /** Whether a quorum has been heard from lately. A leader without one steps down. */
  quorumActive(timeoutTicks: number): boolean {
    const { acceptor, id: self } = this;
    const lately = (id: number): boolean =>
      id === self || (this.followers.get(id)?.silentTicks ?? 0) < timeoutTicks;
    return hasQuorum(acceptor.membership, lately);
  }

  /** Whether a quorum of that membership is answering now, and could run phase 1. */
  reaches(membership: Membership): boolean {
    return hasQuorum(membership, (id) => id === this.id || this.canVote(id));
  }

  /** Whether the other voters have synced more than this one, and could elect one of themselves. */
  get outpaced(): boolean {
    const { membership, synced } = this.acceptor;
    const ahead = (id: number): boolean => (this.followers.get(id)?.synced ?? 0) > synced;
    return hasQuorum(membership, (id) => this.canVote(id) && ahead(id));
  }

  private canVote(id: number): boolean {
    return this.answering(id) && !this.followers.get(id)?.repairing;
  }

  private answering(id: number): boolean {
    const follower = this.followers.get(id);
    return follower?.heard === true && follower.silentTicks < this.tuning.electionTicks;
  }

  /** Whether the follower answers, and is within one message of the leader's log. */
  caughtUp(id: number): boolean {
    const { acceptor, tuning } = this;
    const follower = this.followers.get(id);
    if (!follower || !this.canVote(id) || follower.full) return false;
    const { synced } = follower;
    return (
      synced >= acceptor.log.base &&
      acceptor.log.bytes(synced, acceptor.commitIndex) <= tuning.messageBytesMax &&
      synced >= Math.min(this.noOpSlot, acceptor.commitIndex)
    );
  }

  /** The other voter that is furthest along, of those that answer. */
  successor(): number | undefined {
    const { membership } = this.acceptor;
    return [...this.followers]
      .filter(([id]) => isVoter(membership, id) && this.canVote(id))
      .sort(([, a], [, b]) => b.synced - a.synced)[0]?.[0];
  }

  /** The followers that answer need only the slots after this one. */
  neededAfter(): number {
    let slot = Number.POSITIVE_INFINITY;
    for (const follower of this.followers.values()) {
      // On a slow link, heartbeats queue behind the chunks of a snapshot.
      const timeouts = follower.synced < follower.resumesAfter ? 120 : 10;
      if (follower.silentTicks > timeouts * this.tuning.electionTicks) continue;
      slot = Math.min(slot, Math.max(follower.synced, follower.resumesAfter));
    }
    return slot;
  }

  askToTakeOver(id: number): void {
    const { acceptor, outbox } = this;
    outbox.send(id, { type: 'takeOver', ballot: this.ballot, commitIndex: acceptor.commitIndex });
  }

  private get prepared(): boolean {
    return this.noOpSlot !== Number.POSITIVE_INFINITY;
  }

  private beginRound(): void {
    this.round++;
    this.roundWanted = false;
    this.heartbeatDue = true;
    this.confirmRound();
  }

  private answered(id: number, round: number): boolean {
    return id === this.id || (this.followers.get(id)?.round ?? 0) >= round;
  }

  /**
   * Whether it is certain that no later ballot had a quorum when that attempt at repair began. The
   * round does not wait for the one in flight, which may itself be waiting for this follower.
   */
  private confirmBallot(follower: Progress, attempt: number): boolean {
    if (follower.confirmation?.attempt !== attempt) {
      this.beginRound();
      follower.confirmation = { attempt, round: this.round };
    }
    const { round } = follower.confirmation;
    return blocksEveryQuorum(this.acceptor.membership, (id) => this.answered(id, round));
  }

  /** Whether that follower lacks only a pipeline of values, and they are on their way. */
  private receivingLastValues(id: number): boolean {
    const { acceptor, tuning } = this;
    const follower = this.followers.get(id);
    if (!follower?.receiving || !this.answering(id)) return false;
    return acceptor.received - follower.synced <= tuning.pipelineSlots;
  }

  private trackMembers(): void {
    const { acceptor, id: self } = this;
    const ids = acceptor.membership.members.map((member) => member.id);
    for (const id of this.followers.keys()) if (!ids.includes(id)) this.followers.delete(id);
    for (const id of ids) {
      if (id === self || this.followers.has(id)) continue;
      this.followers.set(id, new Progress(acceptor.commitIndex + 1));
    }
  }

  /** Values go only to a follower that has lately said where it stands, or they might be wasted. */
  private sendValues(id: number, follower: Progress): boolean {
    if (!this.answering(id)) return false;
    const { acceptor, tuning } = this;
    const { log, received, commitIndex } = acceptor;
    const first = follower.next;
    // Even a full follower is asked for the few votes without which no read could be served.
    if (follower.full && (this.established || first <= commitIndex)) return false;
    while (follower.next > this.baseFor(follower) && follower.next <= received) {
      const roomBytes = tuning.unsyncedBytesMax - log.bytes(follower.synced, follower.next - 1);
      if (roomBytes <= 0) break;
      const bytesMax = Math.min(roomBytes, tuning.messageBytesMax);
      this.send(id, follower, log.values(follower.next, received, bytesMax));
    }
    return follower.next > first;
  }

  private send(id: number, follower: Progress, values: Uint8Array[]): void {
    this.outbox.send(id, {
      type: 'accept',
      ballot: this.ballot,
      firstSlot: follower.next,
      values,
      commitIndex: this.acceptor.commitIndex,
      stream: follower.stream,
      round: this.round,
    });
    follower.next += values.length;
  }

  private offerSnapshotIfBehind(id: number, follower: Progress): void {
    const { acceptor } = this;
    const base = this.baseFor(follower);
    if (follower.next > base || !this.answering(id)) return;
    if (!acceptor.offerSnapshot(id, base)) return;
    if (follower.resumesAfter < base) follower.resumesAfter = acceptor.snapshotSlot;
  }

  /** The follower can have the slots up to here only as a snapshot. */
  private baseFor(follower: Progress): number {
    return Math.max(this.acceptor.log.base, follower.refillSlot ?? 0);
  }

  private continueHandOver(): void {
    const { handOver } = this;
    const { commitIndex, received } = this.acceptor;
    if (!handOver || handOver.asked || commitIndex < received) return;
    if ((this.followers.get(handOver.to)?.synced ?? 0) < received) return;
    handOver.asked = true;
    // The successor would send again whatever a follower holds but does not know to be chosen.
    for (const [id, follower] of this.followers) this.send(id, follower, []);
    this.askToTakeOver(handOver.to);
  }
}
