import { Answers } from './answers.js';
import { ballotAbove } from './ballot.js';
import { Campaign } from './campaign.js';
import type { Context } from './context.js';
import { Follower } from './follower.js';
import { Leader } from './leader.js';
import type { Accept, Message, Offer, Prepare, Probe, Support, Teach } from './messages.js';
import { hasQuorum, isVoter } from './quorum.js';

/** How often failed campaigns may double a replica's patience. */
const DOUBLINGS_MAX = 6;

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
  private readonly answers: Answers;
  /** The leader or candidate that this replica is waiting for. */
  private heeded: number | undefined;
  /** This replica's campaigns since it last saw a slot chosen, and its `commitIndex` then. */
  private campaigns = { count: 0, commitIndex: 0 };
  /** Since a leader or a candidate was last heard. */
  private quietTicks: number;
  private ticksToProbe: number;

  constructor(context: Context, random: () => number) {
    this.context = context;
    this.random = random;
    this.answers = new Answers(context);
    // A probe does no harm, so a replica that starts need not wait long to try one.
    this.quietTicks = context.tuning.electionTicks;
    this.ticksToProbe = Math.ceil((random() * context.tuning.electionTicks) / 2);
    if (hasQuorum(context.acceptor.membership, (id) => id === context.id)) this.probe();
  }

  tick(): void {
    const { leader, campaign, heeded, context } = this;
    this.answers.tick();
    leader?.tick();
    campaign?.tick();
    if (leader || campaign) {
      const { patienceTicks } = this;
      if (campaign?.expired(patienceTicks) || leader?.supported(patienceTicks) === false) {
        this.standDown();
      } else if (!leader) campaign?.sendHeartbeats();
      return;
    }
    if (heeded !== undefined && context.arrivals.advanced(heeded)) {
      this.heed(heeded, context.acceptor.promised);
      this.follow(heeded).onPart();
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
    const { acceptor, tuning } = this.context;
    const timeouts = (acceptor.paused ? 3 : 1) + this.random();
    this.ticksToProbe = Math.floor(timeouts * tuning.electionTicks);
  }

  /** Forgets its role, so that the next accept begins a new attempt at repair. */
  distrust(ballot: number): void {
    this.context.acceptor.distrust();
    this.raisePromise(ballot);
    this.follower = undefined;
    this.standDown();
  }

  /** How long a candidate or a leader waits for a quorum. It grows while campaigns come to nothing. */
  private get patienceTicks(): number {
    const doublings = Math.min(Math.max(this.fruitlessCampaigns - 1, 0), DOUBLINGS_MAX);
    return 2 * this.context.tuning.electionTicks * 2 ** doublings;
  }

  private get fruitlessCampaigns(): number {
    const { count, commitIndex } = this.campaigns;
    return commitIndex === this.context.acceptor.commitIndex ? count : 0;
  }

  private probe(): void {
    this.standDown();
    this.follower = undefined;
    this.heeded = undefined;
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
    const { acceptor, arrivals, outbox, id: self } = this.context;
    for (const { id } of acceptor.membership.members) {
      // What is arriving may be the answer to the last probe.
      if (id === self || supporters.has(id) || arrivals.pending(id)) continue;
      outbox.send(id, { type: 'probe', attempt, commitIndex: acceptor.commitIndex, patient: true });
    }
  }

  private onProbe(from: number, probe: Probe): void {
    const { acceptor, outbox, tuning } = this.context;
    // It has given up, so whatever else it is still sending is no reason to wait for it.
    if (from === this.heeded) this.heeded = undefined;
    if (acceptor.membership.removed.includes(from) && acceptor.membershipSettled) {
      outbox.send(from, { type: 'dismiss' });
      return;
    }
    if (this.leader || this.campaign || this.quietTicks < tuning.electionTicks) return;
    if (probe.commitIndex < acceptor.commitIndex) this.answers.teach(from, probe);
    else if (!acceptor.repairing) {
      outbox.send(from, { type: 'support', attempt: probe.attempt, promised: acceptor.promised });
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
    const { acceptor, outbox, tuning, id } = this.context;
    if (acceptor.repairing || !isVoter(acceptor.membership, id)) return;
    // With a stalled disk it could not win, and its higher ballot would unseat whoever does.
    if (outbox.stalledTicks > tuning.electionTicks) return;
    this.campaigns = { count: this.fruitlessCampaigns + 1, commitIndex: acceptor.commitIndex };
    this.raisePromise(ballotAbove(Math.max(highestSeen, acceptor.promised), id));
    this.prepare();
  }

  private prepare(teacher?: number): void {
    const campaign = new Campaign(this.context);
    const taught = teacher !== undefined && this.campaign?.ballot === campaign.ballot;
    if (taught && this.campaign) campaign.inherit(this.campaign, teacher);
    this.campaign = campaign;
    this.context.outbox.afterSync(() => {
      if (this.campaign !== campaign) return;
      campaign.begin();
      this.leadIfElected();
    });
  }

  private onPrepare(from: number, prepare: Prepare): void {
    const { acceptor } = this.context;
    if (this.refuseIfStale(from, prepare.ballot) || acceptor.repairing) return;
    if (prepare.commitIndex < acceptor.commitIndex) this.answers.teach(from, prepare);
    else if (!this.answers.promisedLately(from, prepare)) {
      this.heed(from, prepare.ballot);
      this.answers.promise(from, prepare);
    }
  }

  private leadIfElected(): void {
    const recovered = this.campaign?.outcome();
    if (!recovered) return;
    this.campaign = undefined;
    this.leader ??= new Leader(this.context);
    this.leader.open(recovered);
  }

  private onAccept(from: number, message: Accept): void {
    if (this.refuseIfStale(from, message.ballot)) {
      // A deposed leader's backlog holds up its answers just as one large message would.
      if (message.values.length > 0) this.context.arrivals.onPart(from);
      return;
    }
    this.heed(from, message.ballot);
    if (!message.campaigning) this.follow(from).onAccept(message);
  }

  private follow(leaderId: number): Follower {
    this.follower ??= new Follower(this.context, leaderId, this.nonce());
    return this.follower;
  }

  private onTeach(from: number, { promised, firstSlot, values }: Teach): void {
    const { acceptor, id } = this.context;
    const next = acceptor.commitIndex + 1;
    const wanted = this.probing || this.campaign;
    if (!wanted || firstSlot > next || firstSlot + values.length <= next) return;
    this.raisePromise(promised);
    acceptor.learn(firstSlot, values);
    if (this.campaign && isVoter(acceptor.membership, id)) this.prepare(from);
    else this.probe();
  }

  private onOffer(from: number, { promised, slot }: Offer): void {
    const { acceptor, outbox } = this.context;
    if (slot <= acceptor.commitIndex) return;
    // The voters must not be kept waiting while a candidate fetches a whole snapshot.
    if (this.campaign) this.standDown();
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
  private heed(from: number, ballot: number): void {
    this.raisePromise(ballot);
    this.standDown();
    this.heeded = from;
    this.quietTicks = 0;
  }

  private raisePromise(ballot: number): void {
    if (ballot <= this.context.acceptor.promised) return;
    this.context.acceptor.promise(ballot);
    this.follower = undefined;
    this.heeded = undefined;
    this.standDown();
  }

  private nonce(): number {
    return 1 + Math.floor(this.random() * 2 ** 48);
  }
}
