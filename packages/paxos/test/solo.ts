import { Paxos } from '../src/index.js';
import { membershipIn, membershipOf } from './cluster.js';

export const ballotOf = (round, id) => round * 65_536 + id;
export const bytes = (...texts) => texts.map((text) => Buffer.from(text));
export const entriesOf = (ballot, ...texts) => bytes(...texts).map((value) => ({ ballot, value }));
export const ofType = (type, sent) => sent.filter((message) => message.type === type);
export const recipients = (sent) => sent.map((message) => message.to);

/** The ballot of replica 2, which leads unless a test says otherwise. */
export const BALLOT = ballotOf(1, 2);

export const accept = (fields = {}) => ({
  type: 'accept',
  ballot: BALLOT,
  firstSlot: 1,
  values: [],
  commitIndex: 0,
  stream: 1,
  round: 0,
  ...fields,
});

/**
 * Replica 1 alone, with the test playing its peers and its disk. Each step returns the messages
 * that it sent. It first probes at tick 3, and later after 15 quiet ticks.
 */
export class Solo {
  changes = [];
  writesUnderWay = 0;
  fetches = [];

  constructor({ voters = [1, 2, 3], learners = [], restored = undefined, ...options } = {}) {
    let draws = 0;
    this.paxos = new Paxos({
      id: 1,
      membership: membershipOf(0, voters, learners),
      random: () => 0.5 + ++draws / 2 ** 40,
      membershipIn,
      restored: restored && {
        ...{ promised: BALLOT, repairing: false, snapshotSlot: 0, commitIndex: 0, entries: [] },
        ...restored,
      },
      ...options,
    });
  }

  flush() {
    const { messages, changes, fetchSnapshot } = this.paxos.takeEffects();
    if (changes) {
      this.changes.push(changes);
      this.writesUnderWay++;
    }
    if (fetchSnapshot) this.fetches.push(fetchSnapshot);
    return messages.map(({ to, message }) => ({ to, ...message }));
  }

  hear(from, message) {
    this.paxos.receive(from, message);
    return this.flush();
  }

  /** With `from`, part of a large message arrives from that peer before each tick. */
  tick(count = 1, from = undefined) {
    const sent = [];
    for (let i = 0; i < count; i++) {
      if (from) this.paxos.receiving(from);
      this.paxos.tick();
      sent.push(...this.flush());
    }
    return sent;
  }

  /** Finishes the oldest writes, or all that are under way. */
  sync(count = this.writesUnderWay) {
    this.writesUnderWay -= count;
    for (let i = 0; i < count; i++) this.paxos.persisted();
    return this.flush();
  }

  apply() {
    const values = [];
    for (let next = this.paxos.nextChosen(); next; next = this.paxos.nextChosen()) {
      values.push(next.value.toString());
    }
    return values;
  }

  /** Counts the ticks until a step sends a message of that type, which it keeps as `last`. */
  ticksTo(type, step = () => this.tick()) {
    for (let ticks = 1; ticks <= 400; ticks++) {
      [this.last] = ofType(type, step());
      if (this.last) return ticks;
    }
    return Number.POSITIVE_INFINITY;
  }

  get peers() {
    return this.paxos.membership.members.map(({ id }) => id).filter((id) => id !== 1);
  }

  /** Waits for a probe and supports it. The replica's new ballot is not yet on disk. */
  support(promised = 0) {
    this.ticksTo('probe');
    const { attempt } = this.last;
    return this.peers.flatMap((id) => this.hear(id, { type: 'support', attempt, promised }));
  }

  campaign() {
    this.support();
    return this.sync();
  }

  promise(from, entries = [], fields = {}) {
    const { promised: ballot, commitIndex } = this.paxos;
    return this.hear(from, { type: 'promise', ballot, commitIndex, entries, ...fields });
  }

  win() {
    this.campaign();
    return this.peers.flatMap((id) => this.promise(id));
  }

  /** Makes it an established leader, with its no-op in slot 1 on every disk. */
  lead() {
    this.win();
    this.sync();
    for (const id of this.peers) this.answer(id, 1);
    return this.paxos.leadership;
  }

  answer(from, synced, fields = {}) {
    return this.hear(from, {
      ...{ type: 'accepted', ballot: this.paxos.promised, received: synced, synced },
      ...{ brokenStream: 0, round: 0, full: false, repairing: false, repair: 0 },
      ...fields,
    });
  }

  propose(...values) {
    for (const value of values) this.paxos.propose(Buffer.from(value));
    return this.flush();
  }
}
