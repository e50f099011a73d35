import { InputError, type Membership, Queue } from '@psmr/core';
import type { Leadership, Paxos } from '@psmr/paxos';
import { encodeLevel, encodeMembership, encodeRewind } from './batch.js';
import type { DiskGuard } from './guards/disk-guard.js';
import type { LogClock } from './guards/log-clock.js';
import { votersOf } from './guards/majority.js';
import { levelTooLow } from './level.js';
import { refusal, withVoter } from './membership-changes.js';
import type { Peers } from './peers/peers.js';
import type { ReplicatedState } from './replicated-state.js';

const WISHES_MAX = 64;
/** After Paxos has given a hand-over up, the successor still gets this long to win. */
const HAND_OVER_TICKS = 30;

interface Wish {
  /** The value to propose next, or nothing if the wish has come true. It may throw a refusal. */
  readonly nextValue: () => Uint8Array | undefined;
  readonly done: (refusal?: InputError) => void;
}

export interface StewardParts {
  readonly id: number;
  readonly paxos: Paxos;
  readonly state: ReplicatedState;
  readonly peers: Peers;
  readonly clock: LogClock;
  readonly disk: DiskGuard;
  /** The highest level that this replica offers. */
  readonly levelMax: number;
  /** The members, at the addresses where they are now. It is the same object until they change. */
  membership(): Membership;
}

/** A leader's care of its cluster: its members, level and time, one change at a time, and hand-overs. */
export class Steward {
  private readonly parts: StewardParts;
  private readonly leadership: Leadership;
  private readonly wishes = new Queue<Wish>();
  private handOver: { to: number; ticksLeft: number; done: Wish['done'] } | undefined;
  /**
   * What is proposed depends on the applied level and log time. So nothing is, until this replica has
   * applied all that earlier leaders chose, and its own latest change to either.
   */
  private awaitedSlot: number | undefined;

  constructor(parts: StewardParts, leadership: Leadership) {
    this.parts = parts;
    this.leadership = leadership;
  }

  /** Whether clients' work may be proposed. */
  get proposing(): boolean {
    return this.upToDate && !this.parts.disk.awaitingSnapshot;
  }

  /** `done` is called once the change holds and the new voters have chosen a slot of their own. */
  change(change: (membership: Membership) => Membership, done: Wish['done']): void {
    const { paxos } = this.parts;
    const nextValue = (): Uint8Array | undefined => {
      const next = change(paxos.membership);
      if (next === paxos.membership) return undefined;
      if (!this.leadership.reaches(next)) throw refusal(NO_QUORUM);
      return encodeMembership(next);
    };
    this.wish({ nextValue, done });
  }

  /** Sets log time back to the voters' clocks, if it is ahead of them. */
  resetClock(done: Wish['done']): void {
    const { state, clock } = this.parts;
    const nextValue = (): Uint8Array | undefined => {
      const { upkeep } = state.machine;
      if (state.level < 2) throw levelTooLow('resetting the clock', 2, this.membersBelow(2));
      if (!upkeep?.rewind) throw new InputError('UNSUPPORTED', CANNOT_REWIND);
      const byMs = clock.leadMs();
      if (byMs === 0) return undefined;
      const rewind = { timeMs: clock.nowMs(), rewoundMs: state.rewoundMs, byMs };
      return encodeRewind(rewind, upkeep.rewind(byMs));
    };
    this.wish({ nextValue, done });
  }

  /** Success ends this leadership. The client then asks the new leader, which says that it is done. */
  handOverTo(to: number, done: Wish['done']): void {
    const member = this.parts.paxos.membership.members.find(({ id }) => id === to);
    if (to === this.parts.id) done();
    else if (!member?.voter) done(refusal(`replica ${to} is not a voter; see psmr-client status`));
    else if (this.handOver) done(refusal('another hand-over is under way; try again'));
    else if (!this.leadership.caughtUp(to)) {
      done(refusal(`replica ${to} is down or behind; try again when it has caught up`));
    } else {
      this.leadership.handOverTo(to);
      this.handOver = { to, ticksLeft: HAND_OVER_TICKS, done };
    }
  }

  tick(): void {
    const { handOver } = this;
    if (handOver && !this.leadership.handingOver && --handOver.ticksLeft === 0) {
      this.handOver = undefined;
      handOver.done(
        new InputError('HAND_OVER_LATE', `replica ${handOver.to} has not taken over; see its log`),
      );
    }
    if (this.wishes.length > 0 || !this.upToDate) return;
    this.logNewAddresses();
    this.raiseLevel();
    this.promoteLearner();
    this.leaveFullDisk();
  }

  /** A wish stays first in line until it has come true. */
  propose(): void {
    const { leadership, wishes } = this;
    const { paxos } = this.parts;
    if (!leadership.established) return;
    this.awaitedSlot ??= paxos.commitIndex;
    for (let wish = wishes.peek(); wish; wish = wishes.peek()) {
      if (!this.upToDate || !paxos.canPropose) return;
      try {
        const value = wish.nextValue();
        if (value) {
          this.awaitedSlot = paxos.propose(value);
          return;
        }
        wish.done();
      } catch (error) {
        if (!(error instanceof InputError)) throw error;
        wish.done(error);
      }
      wishes.shift();
    }
  }

  private get upToDate(): boolean {
    return this.parts.state.slot >= (this.awaitedSlot ?? Number.POSITIVE_INFINITY);
  }

  private wish(wish: Wish): void {
    if (this.wishes.length < WISHES_MAX) this.wishes.push(wish);
    else wish.done(refusal('too many changes to the cluster are waiting; try again later'));
  }

  private levelOf(member: number): number {
    const { id, levelMax, peers } = this.parts;
    return member === id ? levelMax : peers.levelOf(member);
  }

  private membersBelow(level: number): number[] {
    const ids = this.parts.paxos.membership.members.map(({ id }) => id);
    return ids.filter((id) => this.levelOf(id) < level);
  }

  private raiseLevel(): void {
    const { state, levelMax } = this.parts;
    const nextValue = (): Uint8Array | undefined => {
      const level = state.level + 1;
      const offered = level <= levelMax && this.membersBelow(level).length === 0;
      return offered ? encodeLevel(level) : undefined;
    };
    if (nextValue()) this.wish({ nextValue, done: ignore });
  }

  private logNewAddresses(): void {
    const { paxos, membership } = this.parts;
    if (membership() === paxos.membership) return;
    this.change(
      (logged) =>
        membership() === logged ? logged : { ...membership(), version: logged.version + 1 },
      ignore,
    );
  }

  /** One that is below the cluster's level is about to stop, and would be a voter that is down. */
  private promoteLearner(): void {
    const { paxos, state } = this.parts;
    const learner = paxos.membership.members.find(
      ({ id, voter }) => !voter && this.leadership.caughtUp(id) && this.levelOf(id) >= state.level,
    );
    if (learner) this.change((membership) => promoted(membership, learner.id), ignore);
  }

  /** A leader's own disk limits the state, so one that is full makes way for a majority with room. */
  private leaveFullDisk(): void {
    const { paxos, state, peers, disk } = this.parts;
    const { sizeBytes = 0 } = state.machine;
    if (this.handOver || !disk.full) return;
    const voters = votersOf(paxos.membership);
    const roomy = voters.filter(
      (id) => (peers.recent(id)?.stamp?.stateBytesMax ?? 0) > sizeBytes + disk.marginBytes,
    );
    const successor = roomy.find((id) => this.leadership.caughtUp(id));
    if (successor && 2 * roomy.length > voters.length) this.handOverTo(successor, ignore);
  }
}

const NO_QUORUM =
  'too few of the remaining voters are answering to make a majority; ' +
  'bring them back, or remove the dead ones first';

const CANNOT_REWIND =
  'this state machine relies on time that never goes back; give it upkeep.rewind first';

function promoted(membership: Membership, id: number): Membership {
  const learner = membership.members.some((member) => member.id === id && !member.voter);
  return learner ? withVoter(membership, id) : membership;
}

function ignore(): void {}
