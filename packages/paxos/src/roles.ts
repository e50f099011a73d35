import type { Acceptor } from './acceptor.js';
import { Answers } from './answers.js';
import type { Arrivals } from './arrivals.js';
import { ballotAbove } from './ballot.js';
import { Campaign } from './campaign.js';
import { ElectionTimer } from './election-timer.js';
import { Follower } from './follower.js';
import { Leader } from './leader.js';
import type { Accept, Message, Offer, Prepare, Probe, Support, Teach } from './messages.js';
import type { Tuning } from './options.js';
import type { Outbox } from './outbox.js';
import { PreVote } from './pre-vote.js';
import { hasQuorum, isVoter } from './quorum.js';
import { Repair } from './repair.js';
import { campaignOf, followerOf, isPassive, leaderOf, type Passive, type Role } from './role.js';

/**
 * Owns the replica's role. It hands each tick and message to that role, and makes every transition
 * that `role.ts` draws. Nothing else raises the acceptor's promise, so no role outlives its ballot.
 *
 * A replica raises its ballot only after a quorum has said that it has lost its leader too, so one
 * that is merely cut off disturbs nobody. An acceptor promises only a candidate that knows as much
 * to be chosen as it does, and teaches any other; that keeps a promise as small as the pipeline.
 */
export class Roles {
  dismissed = false;
  private role: Role = { kind: 'leaderless', awaited: undefined };
  private readonly id: number;
  private readonly tuning: Tuning;
  private readonly acceptor: Acceptor;
  private readonly arrivals: Arrivals;
  private readonly outbox: Outbox;
  private readonly random: () => number;
  private readonly answers: Answers;
  private readonly timer: ElectionTimer;

  constructor(
    id: number,
    tuning: Tuning,
    acceptor: Acceptor,
    arrivals: Arrivals,
    outbox: Outbox,
    random: () => number,
  ) {
    this.id = id;
    this.tuning = tuning;
    this.acceptor = acceptor;
    this.arrivals = arrivals;
    this.outbox = outbox;
    this.random = random;
    this.answers = new Answers(tuning, acceptor, outbox);
    this.timer = new ElectionTimer(tuning.electionTicks, acceptor, random);
    if (hasQuorum(acceptor.membership, (voter) => voter === id)) this.becomePreCandidate();
  }

  get leader(): Leader | undefined {
    return leaderOf(this.role);
  }

  get follower(): Follower | undefined {
    return followerOf(this.role);
  }

  tick(): void {
    const { role, timer } = this;
    this.answers.tick();
    switch (role.kind) {
      case 'leaderless':
      case 'follower':
        if (role.awaited !== undefined && this.arrivals.advanced(role.awaited)) {
          this.follow(role.awaited, this.acceptor.promised).onPart();
        } else if (timer.tick()) this.becomePreCandidate();
        break;
      case 'preCandidate':
        if (timer.tick()) this.becomePreCandidate();
        else role.preVote.sendProbes();
        break;
      case 'candidate':
        role.campaign.tick();
        if (role.campaign.expired(timer.quorumTimeoutTicks)) this.stepDown();
        else role.campaign.sendHeartbeats();
        break;
      case 'leader':
        role.leader.tick();
        if (!role.leader.quorumActive(timer.quorumTimeoutTicks)) this.stepDown();
        break;
      case 'reconfiguring': {
        const { leader, campaign } = role;
        const timeoutTicks = timer.quorumTimeoutTicks;
        leader.tick();
        campaign.tick();
        if (campaign.expired(timeoutTicks) || !leader.quorumActive(timeoutTicks)) this.stepDown();
        break;
      }
    }
  }

  receive(from: number, message: Message): void {
    const { acceptor } = this;
    switch (message.type) {
      case 'probe':
        this.onProbe(from, message);
        break;
      case 'support':
        this.onSupport(from, message);
        break;
      case 'prepare':
        this.onPrepare(from, message);
        break;
      case 'promise':
        campaignOf(this.role)?.count(from, message);
        this.becomeLeaderIfElected();
        break;
      case 'accept':
        this.onAccept(from, message);
        break;
      case 'accepted':
        this.leader?.onAccepted(from, message);
        break;
      case 'refuse':
        this.raisePromise(message.promised);
        break;
      case 'teach':
        this.onTeach(from, message);
        break;
      case 'offer':
        this.onOffer(from, message);
        break;
      case 'repairGoal':
        if (message.ballot === acceptor.promised) this.follower?.repair?.onGoal(message);
        break;
      case 'takeOver':
        if (message.ballot !== acceptor.promised) break;
        acceptor.commit(message.commitIndex);
        this.becomeCandidate(message.ballot);
        break;
      case 'dismiss':
        this.dismissed = true;
        break;
    }
  }

  /** A leader commits what a quorum has accepted, and acts on a membership that this makes chosen. */
  countVotes(): void {
    const { leader } = this;
    if (!leader) return;
    const membershipChanged = leader.commit();
    leader.confirmRound();
    if (!membershipChanged) return;
    if (isVoter(this.acceptor.membership, this.id)) {
      this.beginPhase1(this.newCampaign());
      return;
    }
    leader.flush();
    const successor = leader.successor();
    if (successor !== undefined) leader.askToTakeOver(successor);
    this.stepDown();
  }

  /** Forgets its role, so that the next accept begins a new attempt at repair. */
  distrust(ballot: number): void {
    this.acceptor.distrust();
    this.raisePromise(ballot);
    this.becomeLeaderless(isPassive(this.role) ? this.role.awaited : undefined);
  }

  private onProbe(from: number, probe: Probe): void {
    const { role, acceptor, outbox } = this;
    // It has given up, so whatever else it is still sending is no reason to wait for it.
    if (isPassive(role) && role.awaited === from) role.awaited = undefined;
    if (acceptor.membership.removed.includes(from) && acceptor.membershipSettled) {
      outbox.send(from, { type: 'dismiss' });
      return;
    }
    if (leaderOf(role) || campaignOf(role) || this.timer.heardLately) return;
    if (probe.commitIndex < acceptor.commitIndex) this.answers.teach(from, probe);
    else if (!acceptor.repairing) {
      outbox.send(from, { type: 'support', attempt: probe.attempt, promised: acceptor.promised });
    }
  }

  private onSupport(from: number, support: Support): void {
    if (this.role.kind !== 'preCandidate') return;
    const highestPromised = this.role.preVote.count(from, support);
    if (highestPromised !== undefined) this.becomeCandidate(highestPromised);
  }

  private onPrepare(from: number, prepare: Prepare): void {
    const { acceptor } = this;
    if (this.refuseIfStale(from, prepare.ballot) || acceptor.repairing) return;
    if (prepare.commitIndex < acceptor.commitIndex) this.answers.teach(from, prepare);
    else if (!this.answers.promisedLately(from, prepare)) {
      this.deferTo(from, prepare.ballot);
      this.answers.promise(from, prepare);
    }
  }

  private onAccept(from: number, message: Accept): void {
    if (this.refuseIfStale(from, message.ballot)) {
      // A deposed leader's backlog holds up its answers just as one large message would.
      if (message.values.length > 0) this.arrivals.onPart(from);
      return;
    }
    if (message.campaigning) this.deferTo(from, message.ballot);
    else this.follow(from, message.ballot).onAccept(message);
  }

  private onTeach(from: number, { promised, firstSlot, values }: Teach): void {
    const { acceptor } = this;
    const next = acceptor.commitIndex + 1;
    const wanted = this.role.kind === 'preCandidate' || campaignOf(this.role);
    if (!wanted || firstSlot > next || firstSlot + values.length <= next) return;
    this.raisePromise(promised);
    acceptor.learn(firstSlot, values);
    // A campaign that the teacher's promise has not ended goes on from the new commit index.
    const interrupted = campaignOf(this.role);
    if (interrupted && isVoter(acceptor.membership, this.id)) {
      const campaign = this.newCampaign();
      campaign.inherit(interrupted, from);
      this.beginPhase1(campaign);
    } else this.becomePreCandidate();
  }

  private onOffer(from: number, { promised, slot }: Offer): void {
    if (slot <= this.acceptor.commitIndex) return;
    // The voters must not be kept waiting while a candidate fetches a whole snapshot.
    if (campaignOf(this.role)) this.stepDown();
    this.raisePromise(promised);
    this.outbox.afterSync(() => this.outbox.requestSnapshot(from, promised));
  }

  private refuseIfStale(from: number, ballot: number): boolean {
    const { acceptor, outbox } = this;
    const stale = ballot < acceptor.promised;
    if (stale) outbox.send(from, { type: 'refuse', promised: acceptor.promised });
    return stale;
  }

  // The transitions. No method above this line assigns `role`.

  /** Gives up leading or trying to, and leaves others time to. A follower keeps its leader. */
  stepDown(): Passive {
    if (!isPassive(this.role)) return this.becomeLeaderless();
    this.timer.restart();
    return this.role;
  }

  /** Every role belongs to one ballot, so a higher promise ends it. */
  private raisePromise(ballot: number): void {
    if (ballot <= this.acceptor.promised) return;
    this.acceptor.promise(ballot);
    this.becomeLeaderless();
  }

  private becomeLeaderless(awaited?: number): Passive {
    this.role = { kind: 'leaderless', awaited };
    this.timer.restart();
    return this.role;
  }

  /** Makes way for another replica, which campaigns or leads in a ballot that is not stale. */
  private deferTo(id: number, ballot: number): void {
    this.raisePromise(ballot);
    this.stepDown().awaited = id;
    this.timer.onHeard();
  }

  /** Becomes a follower in that ballot, unless it is one already. */
  private follow(leaderId: number, ballot: number): Follower {
    this.deferTo(leaderId, ballot);
    if (this.role.kind === 'follower') return this.role.follower;
    const { acceptor, outbox } = this;
    const attempt = this.nonce();
    const repair = acceptor.repairing ? new Repair(leaderId, attempt, acceptor, outbox) : undefined;
    const follower = new Follower(leaderId, repair, acceptor, outbox);
    this.role = { kind: 'follower', awaited: leaderId, follower };
    return follower;
  }

  private becomePreCandidate(): void {
    const { id, acceptor, arrivals, outbox } = this;
    this.timer.restart();
    const attempt = this.nonce();
    const preVote = new PreVote(id, attempt, acceptor, arrivals, outbox);
    this.role = { kind: 'preCandidate', preVote };
    preVote.sendProbes();
    this.onSupport(id, { type: 'support', attempt, promised: acceptor.promised });
  }

  /** Campaigns in a ballot above `highestSeen`. A replica that could not lead stays as it is. */
  private becomeCandidate(highestSeen: number): void {
    const { id, acceptor } = this;
    if (acceptor.repairing || !isVoter(acceptor.membership, id)) return;
    // With a stalled disk it could not win, and its higher ballot would unseat whoever does.
    if (this.outbox.stalledTicks > this.tuning.electionTicks) return;
    this.timer.onCampaign();
    this.raisePromise(ballotAbove(Math.max(highestSeen, acceptor.promised), id));
    this.beginPhase1(this.newCampaign());
  }

  private beginPhase1(campaign: Campaign): void {
    const { leader } = this;
    this.role = leader
      ? { kind: 'reconfiguring', leader, campaign }
      : { kind: 'candidate', campaign };
    this.outbox.afterSync(() => {
      if (campaignOf(this.role) !== campaign) return;
      campaign.begin();
      this.becomeLeaderIfElected();
    });
  }

  private becomeLeaderIfElected(): void {
    const recovered = campaignOf(this.role)?.outcome();
    if (!recovered) return;
    const { id, tuning, acceptor, arrivals, outbox } = this;
    const leader = this.leader ?? new Leader(id, tuning, acceptor, arrivals, outbox);
    this.role = { kind: 'leader', leader };
    leader.beginPhase2(recovered);
  }

  private newCampaign(): Campaign {
    return new Campaign(this.id, this.tuning, this.acceptor, this.arrivals, this.outbox);
  }

  private nonce(): number {
    return 1 + Math.floor(this.random() * 2 ** 48);
  }
}
