import { InputError, type Membership, Queue } from '@psmr/core';
import type { Leadership, Paxos } from '@psmr/paxos';
import { encodeMembership } from './batch.js';
import { refusal, withVoter } from './membership-changes.js';

const WISHES_MAX = 64;
/** Long enough for a hand-over to have succeeded or lapsed. */
const HAND_OVER_TICKS = 40;

interface Wish {
  readonly change: (membership: Membership) => Membership;
  readonly done: (refusal?: InputError) => void;
}

export interface StewardParts {
  readonly id: number;
  readonly paxos: Paxos;
}

/** A leader's care of its cluster: changes of membership, one at a time, and hand-overs. */
export class Steward {
  private readonly id: number;
  private readonly paxos: Paxos;
  private readonly leadership: Leadership;
  private readonly wishes = new Queue<Wish>();
  private handOver: { to: number; ticksLeft: number; done: Wish['done'] } | undefined;

  constructor({ id, paxos }: StewardParts, leadership: Leadership) {
    this.id = id;
    this.paxos = paxos;
    this.leadership = leadership;
  }

  /** Whether clients' work may be proposed. */
  get proposing(): boolean {
    return this.leadership.established;
  }

  /** `done` is called once the change holds and the new voters have chosen a slot of their own. */
  change(change: Wish['change'], done: Wish['done']): void {
    if (this.wishes.length < WISHES_MAX) this.wishes.push({ change, done });
    else done(refusal('too many changes of membership are waiting; try again later'));
  }

  /** Success ends this leadership. The client then asks the new leader, which says that it is done. */
  handOverTo(to: number, done: Wish['done']): void {
    const member = this.paxos.membership.members.find(({ id }) => id === to);
    if (to === this.id) done();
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
    const { handOver, leadership } = this;
    if (handOver && --handOver.ticksLeft === 0) {
      this.handOver = undefined;
      handOver.done(
        new InputError('HAND_OVER_LATE', `replica ${handOver.to} has not taken over; see its log`),
      );
    }
    if (this.wishes.length > 0) return;
    const learner = this.paxos.membership.members.find(
      ({ id, voter }) => !voter && leadership.caughtUp(id),
    );
    if (learner) this.change((membership) => promoted(membership, learner.id), ignore);
  }

  /** A wish stays first in line until the membership that it would make is the present one. */
  propose(): void {
    const { paxos, leadership, wishes } = this;
    for (let wish = wishes.peek(); wish; wish = wishes.peek()) {
      if (!leadership.established || !paxos.canPropose) return;
      try {
        const next = wish.change(paxos.membership);
        if (next !== paxos.membership) {
          if (!leadership.reaches(next)) throw refusal(NO_QUORUM);
          paxos.propose(encodeMembership(next));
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
}

const NO_QUORUM =
  'too few of the remaining voters are answering to make a majority; ' +
  'bring them back, or remove the dead ones first';

function promoted(membership: Membership, id: number): Membership {
  const learner = membership.members.some((member) => member.id === id && !member.voter);
  return learner ? withVoter(membership, id) : membership;
}

function ignore(): void {}
