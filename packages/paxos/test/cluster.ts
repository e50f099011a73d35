import { uniformFloat64 } from 'pure-rand/distribution/uniformFloat64';
import { mersenne } from 'pure-rand/generator/mersenne';
import { expect } from 'vitest';
import { Paxos, parseMessage } from '../src/index.js';
import { Links, sizeOf } from './links.js';
import { Referee, text } from './referee.js';

export const change = (membership) => Buffer.from(JSON.stringify(membership));
const membershipInText = (value) => (value[0] === '{' ? JSON.parse(value) : undefined);
export const membershipIn = (value) => (value[0] === 0x7b ? JSON.parse(text(value)) : undefined);

export function membershipOf(version, voters, learners = [], removed = []) {
  const members = [...voters, ...learners].map((id) => ({
    id,
    address: `host${id}:1`,
    voter: voters.includes(id),
  }));
  return { version, members, removed };
}

/** One replica with a disk that keeps only what has been synced. */
class Node {
  disk = { promised: 0, repairing: false, commitIndex: 0, slots: new Map(), snapshot: [] };
  unsynced = [];
  applied = [];
  applies = true;
  syncs = true;
  /** How many ticks a write takes. */
  syncTicks = 0;

  constructor(cluster, id, membership) {
    Object.assign(this, { cluster, id, membership });
    this.start();
  }

  start() {
    const { disk, cluster } = this;
    const entries = [];
    for (let slot = disk.snapshot.length + 1; disk.slots.has(slot); slot++) {
      entries.push(disk.slots.get(slot));
    }
    this.unsynced = [];
    this.applied = [...disk.snapshot];
    cluster.links?.reset(this.id);
    const logged = latestMembership(this.applied);
    this.paxos = new Paxos({
      ...cluster.tuning,
      id: this.id,
      membership: logged?.version > this.membership.version ? logged : this.membership,
      random: cluster.random,
      membershipIn,
      restored: {
        promised: disk.promised,
        repairing: disk.repairing,
        snapshotSlot: disk.snapshot.length,
        commitIndex: Math.max(disk.commitIndex, disk.snapshot.length),
        entries,
      },
    });
    if (disk.distrusted !== undefined) this.paxos.distrustVotes(disk.distrusted);
  }

  copyDisk() {
    return { ...this.disk, slots: new Map(this.disk.slots) };
  }

  /** Starts from an older copy, and is told so by a peer that knows it promised `ballot`. */
  putBack(copy, ballot = copy.promised) {
    this.disk = { ...copy, slots: new Map(copy.slots), distrusted: ballot };
    this.start();
  }

  loseLog() {
    this.disk = { ...this.disk, repairing: true, commitIndex: 0, slots: new Map(), snapshot: [] };
    this.start();
  }

  step() {
    const { referee } = this.cluster;
    const { messages, changes, fetchSnapshot } = this.paxos.takeEffects();
    for (const { to, message } of messages) {
      referee.onSent(this, message);
      this.cluster.send({ from: this.id, to, message: parseMessage(message) });
    }
    if (this.paxos.leadership && this.paxos.leadership !== this.leadership) referee.onElected(this);
    this.leadership = this.paxos.leadership;
    if (!this.paxos.repairing) this.disk.distrusted = undefined;
    if (changes) this.unsynced.push({ ...changes, dueTick: this.cluster.now + this.syncTicks });
    if (fetchSnapshot && this.cluster.linked(fetchSnapshot.from, this.id))
      this.fetch(fetchSnapshot);
    while (this.applies) {
      const chosen = this.paxos.nextChosen();
      if (!chosen) break;
      this.applied.push(text(chosen.value));
      referee.onApplied(chosen.slot, text(chosen.value));
    }
  }

  sync() {
    if (!this.syncs || !(this.unsynced[0]?.dueTick <= this.cluster.now)) return false;
    const changes = this.unsynced.shift();
    Object.assign(this.disk, changes.standing);
    for (const { ballot, firstSlot, values } of changes.acceptances) {
      for (const [i, value] of values.entries()) {
        this.disk.slots.set(firstSlot + i, { ballot, value });
        this.cluster.referee.onStored(this.id, firstSlot + i, { ballot, value });
      }
      this.disk.commitIndex = changes.commitIndex;
    }
    this.paxos.persisted();
    this.step();
    return true;
  }

  snapshot(retainedBytesMax = 0) {
    this.disk.snapshot = [...this.applied];
    this.paxos.compact(this.applied.length, retainedBytesMax);
  }

  fetch({ from, ballot }) {
    const source = this.cluster.node(from);
    const { snapshot } = source.disk;
    if (source.paxos.promised > ballot || snapshot.length <= this.disk.snapshot.length) return;
    this.disk.snapshot = snapshot;
    if (this.paxos.installSnapshot(snapshot.length, latestMembership(snapshot))) {
      this.applied = [...snapshot];
    }
  }

  get values() {
    return this.applied.filter((value) => value !== '' && value[0] !== '{');
  }
}

function latestMembership(values) {
  let latest: { version: number } | undefined;
  for (const value of values) {
    const membership = membershipInText(value);
    if (membership?.version > (latest?.version ?? 0)) latest = membership;
  }
  return latest;
}

/** Replicas on a network that the test controls. It fails as soon as one breaks a rule. */
export class Cluster {
  nodes = new Map();
  all = [];
  wire = [];
  cuts = new Set();
  now = 0;
  /** The bytes of values that have been sent, by the type of message. */
  bytesSent = { accept: 0, promise: 0, teach: 0 };
  drops = (_envelope) => false;

  constructor(size, { seed = 1, ...tuning } = {}) {
    const generator = mersenne(seed);
    this.random = () => uniformFloat64(generator);
    this.seed = seed;
    this.tuning = tuning;
    const ids = Array.from({ length: size }, (_, i) => i + 1);
    this.referee = new Referee(seed, membershipOf(0, ids), membershipInText);
    for (const id of ids) this.add(id, membershipOf(0, ids));
  }

  add(id, membership) {
    this.nodes.set(id, new Node(this, id, membership));
    this.all = [...this.nodes.values()];
    return this.node(id);
  }

  node(id) {
    return this.nodes.get(id);
  }

  get leaders() {
    return this.all.filter((node) => node.paxos.leadership);
  }

  others(...nodes) {
    return this.all.filter((node) => !nodes.includes(node));
  }

  /** From now on values take time to travel, and their bytes are counted afresh. */
  throttle(options) {
    this.links = new Links(options);
    this.bytesSent = { accept: 0, promise: 0, teach: 0 };
  }

  send(envelope) {
    const { from, to, message } = envelope;
    if (this.links && !this.linked(from, to)) return;
    if (message.type in this.bytesSent) this.bytesSent[message.type] += sizeOf(message);
    if (!this.links?.enqueue(envelope)) this.wire.push(envelope);
  }

  linked(from, to) {
    return this.nodes.has(to) && !this.cuts.has(from * 65_536 + to);
  }

  cutOneWay(from, to) {
    this.cuts.add(from.id * 65_536 + to.id);
  }

  cut(a, b) {
    this.cutOneWay(a, b);
    this.cutOneWay(b, a);
  }

  isolate(node) {
    for (const other of this.others(node)) this.cut(node, other);
  }

  heal() {
    this.cuts.clear();
    this.drops = () => false;
  }

  deliver(envelope) {
    const { from, to, message } = envelope;
    if (!this.linked(from, to) || this.drops(envelope)) return;
    this.node(to).paxos.receive(from, message);
    this.node(to).step();
  }

  /** Delivers and syncs until nothing is left, with no time passing. */
  settle() {
    for (const node of this.all) node.step();
    do {
      while (this.wire.length > 0) this.deliver(this.wire.shift());
    } while (this.all.filter((node) => node.sync()).length > 0);
  }

  tick(count = 1, nodes = this.all) {
    for (let i = 0; i < count; i++) {
      this.now++;
      for (const node of nodes) node.paxos.tick();
      if (this.links) this.carry();
      this.settle();
    }
  }

  carry() {
    const { whole, partial } = this.links.tick();
    for (const envelope of whole) this.deliver(envelope);
    for (const { from, to } of partial) {
      if (this.linked(from, to)) this.node(to).paxos.receiving(from);
    }
  }

  /** Lets time pass until the condition holds, and returns how many ticks that took. */
  ticksUntil(condition, ticksMax = 2000) {
    let ticks = 0;
    for (; ticks < ticksMax && !condition(); ticks++) this.tick();
    expect(condition(), `seed ${this.seed}: ${condition} within ${ticksMax} ticks`).toBeTruthy();
    return ticks;
  }

  /** Lets time pass until one of `nodes` leads. Only they grow impatient enough to campaign. */
  elect(nodes = this.all) {
    this.drops = ({ from, message }) =>
      message.type === 'probe' && !nodes.some((node) => node.id === from);
    const leader = () => nodes.find((node) => node.paxos.leadership?.established);
    for (let i = 0; i < 200 && !leader(); i++) this.tick();
    this.drops = () => false;
    expect(leader(), `seed ${this.seed}: a leader is elected`).toBeDefined();
    return leader();
  }

  propose(leader, ...values) {
    for (const value of values) {
      leader.paxos.propose(Buffer.from(value));
      this.settle();
    }
  }
}
