import { ballotAbove } from './ballot.js';
import { Campaign } from './campaign.js';
import type { Context } from './context.js';
import { Follower } from './follower.js';
import { Leader } from './leader.js';
import type { Accept, Message, Offer, Prepare, Probe, Support, Teach } from './messages.js';
import { hasQuorum, isVoter } from './quorum.js';

interface Probing {
  readonly attempt: number;
  /** Each supporter, with the ballot that it has promised. */
  readonly supporters: Map<number, number>;
}

/**
 * Moves a replica between following, probing, campaigning and leading.
 *
 * A replica raises its ballot only after a quorum has said that it has lost its leader too, so one
 * that is merely cut off disturbs nobody. An acceptor promises only a candidate that knows as much
 * to be chosen as it does, and teaches any other; that keeps a promise as small as the pipeline.
 */
export class Roles {
  follower: Follower | undefined;
  leader: Leader | undefined;
  dismissed = false;
  private campaign: Campaign | undefined;
  private probing: Probing | undefined;
  private readonly context: Context;
  private readonly random: () => number;
  /** Since a leader or a candidate was last heard. */
  private quietTicks: number;
  private ticksToProbe: number;

  constructor(context: Context, random: () => number) {
    this.context = context;
    this.random = random;
    // A probe does no harm, so a replica that starts need not wait long to try one.
    this.quietTicks = context.tuning.electionTicks;
    this.ticksToProbe = Math.ceil((random() * context.tuning.electionTicks) / 2);
    if (hasQuorum(context.acceptor.membership, (id) => id === context.id)) this.probe();
  }

  tick(): void {
    const { leader, campaign, context } = this;
    leader?.tick();
    campaign?.tick();
    if (leader || campaign) {
      const stuck = campaign && campaign.ageTicks > 2 * context.tuning.electionTicks;
      if (stuck || leader?.supported === false) this.standDown();
      return;
    }
    this.quietTicks++;
    if (--this.ticksToProbe <= 0) this.probe();
    else if (this.probing) this.sendProbes(this.probing);
  }

  receive(from: number, message: Message): void {
    const { acceptor } = this.context;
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
        this.campaign?.count(from, message);
        this.leadIfElected();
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
        this.onTeach(message);
        break;
      case 'offer':
        this.onOffer(from, message);
        break;
      case 'repairGoal':
        if (message.ballot === acceptor.promised) this.follower?.onRepairGoal(message);
        break;
      case 'takeOver':
        if (message.ballot !== acceptor.promised) break;
        acceptor.commit(message.commitIndex);
        this.standForElection(message.ballot);
        break;
      case 'dismiss':
        this.dismissed = true;
        break;
    }
  }

  /** Acts on the votes that have come in. */
  tally(): void {
    const { leader, context } = this;
    if (!leader) return;
    const membershipChanged = leader.commit();
    leader.confirmRound();
    if (!membershipChanged) return;
    if (isVoter(context.acceptor.membership, context.id)) {
      this.prepare();
      return;
    }
    leader.flush();
    const successor = leader.successor();
    if (successor !== undefined) leader.askToTakeOver(successor);
    this.standDown();
  }

  /** Gives up leading or trying to, and leaves others time to. */
  standDown(): void {
    this.leader = undefined;
    this.campaign = undefined;
    this.probing = undefined;
    this.ticksToProbe = Math.floor((1 + this.random()) * this.context.tuning.electionTicks);
  }

  private probe(): void {
    this.standDown();
    this.follower = undefined;
    this.probing = { attempt: this.nonce(), supporters: new Map() };
    this.sendProbes(this.probing);
    const { id, acceptor } = this.context;
    this.onSupport(id, {
      type: 'support',
      attempt: this.probing.attempt,
      promised: acceptor.promised,
    });
  }

  /** Learners probe too: that is how they hear of a promotion or a removal that they missed. */
  private sendProbes({ attempt, supporters }: Probing): void {
    const { acceptor, outbox, id: self } = this.context;
    for (const { id } of acceptor.membership.members) {
      if (id === self || supporters.has(id)) continue;
      outbox.send(id, { type: 'probe', attempt, commitIndex: acceptor.commitIndex });
    }
  }

  private onProbe(from: number, { attempt, commitIndex }: Probe): void {
    const { acceptor, outbox, tuning } = this.context;
    if (acceptor.membership.removed.includes(from) && acceptor.membershipSettled) {
      outbox.send(from, { type: 'dismiss' });
      return;
    }
    if (this.leader || this.campaign || this.quietTicks < tuning.electionTicks) return;
    if (commitIndex < acceptor.commitIndex) this.teach(from, commitIndex);
    else if (!acceptor.repairing) {
      outbox.send(from, { type: 'support', attempt, promised: acceptor.promised });
    }
  }

  private onSupport(from: number, { attempt, promised }: Support): void {
    if (this.probing?.attempt !== attempt) return;
    const { supporters } = this.probing;
    supporters.set(from, promised);
    if (hasQuorum(this.context.acceptor.membership, (id) => supporters.has(id))) {
      this.standForElection(Math.max(...supporters.values()));
    }
  }

  private standForElection(highestSeen: number): void {
    const { acceptor, id } = this.context;
    if (acceptor.repairing || !isVoter(acceptor.membership, id)) return;
    this.raisePromise(ballotAbove(Math.max(highestSeen, acceptor.promised), id));
    this.prepare();
  }

  private prepare(): void {
    const campaign = new Campaign(this.context);
    this.campaign = campaign;
    this.context.outbox.afterSync(() => {
      if (this.campaign !== campaign) return;
      campaign.begin();
      this.leadIfElected();
    });
  }

  private onPrepare(from: number, { ballot, commitIndex }: Prepare): void {
    const { acceptor, outbox } = this.context;
    if (this.refuseIfStale(from, ballot) || acceptor.repairing) return;
    if (commitIndex < acceptor.commitIndex) {
      this.teach(from, commitIndex);
      return;
    }
    this.heed(ballot);
    const entries = acceptor.log.entriesAfter(commitIndex);
    outbox.afterSync(() => outbox.send(from, { type: 'promise', ballot, commitIndex, entries }));
  }

  private leadIfElected(): void {
    const recovered = this.campaign?.outcome();
    if (!recovered) return;
    this.campaign = undefined;
    this.leader ??= new Leader(this.context);
    this.leader.open(recovered);
  }

  private onAccept(from: number, message: Accept): void {
    if (this.refuseIfStale(from, message.ballot)) return;
    this.heed(message.ballot);
    this.follower ??= new Follower(this.context, from, this.nonce());
    this.follower.onAccept(message);
  }

  private teach(to: number, theirCommitIndex: number): void {
    const { acceptor, outbox, tuning } = this.context;
    const { promised, log } = acceptor;
    if (theirCommitIndex < log.base) {
      outbox.send(to, { type: 'offer', promised, slot: log.base });
      return;
    }
    const firstSlot = theirCommitIndex + 1;
    const values = log.values(firstSlot, acceptor.commitIndex, tuning.messageBytesMax);
    outbox.send(to, { type: 'teach', promised, firstSlot, values });
  }

  private onTeach({ promised, firstSlot, values }: Teach): void {
    const { acceptor, id } = this.context;
    const next = acceptor.commitIndex + 1;
    const wanted = this.probing || this.campaign;
    if (!wanted || firstSlot > next || firstSlot + values.length <= next) return;
    this.raisePromise(promised);
    acceptor.learn(firstSlot, values);
    if (this.campaign && isVoter(acceptor.membership, id)) this.prepare();
    else this.probe();
  }

  private onOffer(from: number, { promised, slot }: Offer): void {
    const { acceptor, outbox } = this.context;
    if (slot <= acceptor.commitIndex) return;
    this.raisePromise(promised);
    outbox.afterSync(() => {
      outbox.fetchSnapshot = { from, ballot: promised };
    });
  }

  private refuseIfStale(from: number, ballot: number): boolean {
    const { acceptor, outbox } = this.context;
    const stale = ballot < acceptor.promised;
    if (stale) outbox.send(from, { type: 'refuse', promised: acceptor.promised });
    return stale;
  }

  /** Another replica is at work in a ballot that is not stale. */
  private heed(ballot: number): void {
    this.raisePromise(ballot);
    this.standDown();
    this.quietTicks = 0;
  }

  private raisePromise(ballot: number): void {
    if (ballot <= this.context.acceptor.promised) return;
    this.context.acceptor.promise(ballot);
    this.follower = undefined;
    this.standDown();
  }

  private nonce(): number {
    return 1 + Math.floor(this.random() * 2 ** 48);
  }
}
