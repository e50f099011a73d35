import { InputError, type Membership, Queue } from '@psmr/core';
import type { Leadership, Paxos } from '@psmr/paxos';
import type { ReplicatedState } from '../apply/replicated-state.js';
import type { LogClock } from '../clock/log-clock.js';
import type { Addresses } from '../membership/addresses.js';
import { refusal, withVoter } from '../membership/changes.js';
import type { Peers } from '../peers/peers.js';
import { encodeLevel, encodeMembership, encodeRewind } from '../wire/batch.js';
import { levelTooLow } from '../wire/level.js';
import type { Done } from '../wire/results.js';

const CHANGES_MAX = 64;
const NO_QUORUM =
  'too few of the remaining voters are answering to make a majority; ' +
  'bring them back, or remove the dead ones first';
const CANNOT_REWIND =
  'this state machine relies on time that never goes back; give it upkeep.rewind first';

/** The value to propose next, or nothing if the change holds already. It may throw a refusal. */
type NextValue = () => Uint8Array | undefined;

interface ReconfigurerParts {
  readonly paxos: Paxos;
  readonly leadership: Leadership;
  readonly state: ReplicatedState;
  readonly peers: Peers;
  readonly addresses: Addresses;
  readonly clock: LogClock;
}

/** Changes the cluster's members, level and log time through the log, one change at a time. */
export class Reconfigurer {
  private readonly parts: ReconfigurerParts;
  private readonly changes = new Queue<{ nextValue: NextValue; done: Done | undefined }>();
  /** The last slot that earlier leaders chose, or that of this leader's latest change. */
  private awaitedSlot: number | undefined;
  /** This is the cluster's first leader, so no member can have served with an earlier release. */
  private founding = false;

  constructor(parts: ReconfigurerParts) {
    this.parts = parts;
  }

  /** What is proposed depends on the applied level and log time, so nothing is until this is true. */
  get upToDate(): boolean {
    return this.parts.state.slot >= (this.awaitedSlot ?? Number.POSITIVE_INFINITY);
  }

  get idle(): boolean {
    return this.changes.length === 0 && this.upToDate;
  }

  /** Commands wait for that, so that a new cluster's first ones are not held to the first release's forms. */
  get levelRising(): boolean {
    const { state, peers } = this.parts;
    const level = state.level + 1;
    return level <= peers.levelOf(peers.self.id) && this.membersBelow(level).length === 0;
  }

  /** `done` is called once the change holds and the new voters have chosen a slot of their own. */
  changeMembers(change: (membership: Membership) => Membership, done?: Done): void {
    const { paxos, leadership } = this.parts;
    this.add(() => {
      const next = change(paxos.membership);
      if (next === paxos.membership) return undefined;
      if (!leadership.reaches(next)) throw refusal(NO_QUORUM);
      return encodeMembership(next);
    }, done);
  }

  /** Sets log time back to the voters' clocks, if it is ahead of them. */
  resetClock(done: Done): void {
    const { state, clock } = this.parts;
    this.add(() => {
      const { upkeep } = state.machine;
      this.requireLevel(2, 'resetting the clock');
      if (!upkeep?.rewind) throw new InputError('UNSUPPORTED', CANNOT_REWIND);
      const byMs = clock.leadMs();
      if (byMs === 0) return undefined;
      const rewind = { timeMs: clock.nowMs(), rewoundMs: state.rewoundMs, byMs };
      return encodeRewind(rewind, upkeep.rewind(byMs));
    }, done);
  }

  requireLevel(level: number, feature: string): void {
    if (this.parts.state.level < level) throw levelTooLow(feature, level, this.membersBelow(level));
  }

  /** Begins the changes that need no operator. */
  makeRoutineChanges(): void {
    this.logNewAddresses();
    if (this.nextLevel()) this.add(() => this.nextLevel());
    this.promoteLearner();
  }

  /** A change stays first in line until it holds. */
  propose(): void {
    const { paxos, leadership } = this.parts;
    if (!leadership.established) return;
    if (this.awaitedSlot === undefined) {
      this.awaitedSlot = paxos.commitIndex;
      this.founding = paxos.commitIndex === this.parts.peers.self.origin.slot + 1;
    }
    for (let change = this.changes.peek(); change; change = this.changes.peek()) {
      if (!this.upToDate || !paxos.canPropose) return;
      try {
        const value = change.nextValue();
        if (value) {
          this.awaitedSlot = paxos.propose(value);
          return;
        }
        change.done?.();
      } catch (error) {
        if (!(error instanceof InputError)) throw error;
        change.done?.(error);
      }
      this.changes.shift();
    }
  }

  private add(nextValue: NextValue, done?: Done): void {
    if (this.changes.length < CHANGES_MAX) this.changes.push({ nextValue, done });
    else done?.(refusal('too many changes to the cluster are waiting; try again later'));
  }

  /** A founder that is still starting does not count, or a new cluster's first deploy would get no fuel. */
  private membersBelow(level: number): number[] {
    const { paxos, peers } = this.parts;
    const counts = (id: number): boolean =>
      !this.founding || id === peers.self.id || peers.latest(id) !== undefined;
    const ids = paxos.membership.members.map(({ id }) => id);
    return ids.filter((id) => counts(id) && peers.levelOf(id) < level);
  }

  private nextLevel(): Uint8Array | undefined {
    return this.levelRising ? encodeLevel(this.parts.state.level + 1) : undefined;
  }

  private logNewAddresses(): void {
    const { paxos, addresses } = this.parts;
    if (addresses.membership() === paxos.membership) return;
    this.changeMembers((logged) => {
      const present = addresses.membership();
      return present === logged ? logged : { ...present, version: logged.version + 1 };
    });
  }

  /** One that is below the cluster's level is about to stop, and would be a voter that is down. */
  private promoteLearner(): void {
    const { paxos, leadership, state, peers } = this.parts;
    const learner = paxos.membership.members.find(
      ({ id, voter }) => !voter && leadership.caughtUp(id) && peers.levelOf(id) >= state.level,
    );
    if (learner) this.changeMembers((membership) => withVoter(membership, learner.id));
  }
}
