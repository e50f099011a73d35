import { describe, expect, test } from 'vitest';
import { Cluster } from './cluster.js';

// An election timeout is 10 ticks, and one large value takes 50 ticks to cross a link.
const LARGE = 1000;
const SLOW = { bytesPerTick: 20 };
const TRANSFER_TICKS = 50;
/** What it takes to notice that the leader is gone and elect another, on fast links. */
const ELECTION_TICKS = 30;
const large = (letter) => letter.repeat(LARGE);
const SEEDS = [1, 2, 3];

const established = (cluster) => cluster.leaders.find((node) => node.paxos.leadership.established);
const roundOf = (node) => Math.floor(node.paxos.promised / 65_536);

describe('a large value', () => {
  test.each([
    { size: 3, shared: false, ticks: TRANSFER_TICKS },
    { size: 5, shared: true, ticks: 4 * TRANSFER_TICKS },
  ])('costs its transfer time and no election: %j', ({ size, shared, ticks }) => {
    const cluster = new Cluster(size);
    const leader = cluster.elect();
    const { leadership } = leader.paxos;
    cluster.throttle({ ...SLOW, shared });
    cluster.propose(leader, large('a'));
    expect(cluster.ticksUntil(() => leader.values.length === 1)).toBe(ticks);
    cluster.tick(ELECTION_TICKS);
    expect(leader.paxos.leadership).toBe(leadership);
    expect(cluster.bytesSent).toEqual({ accept: (size - 1) * LARGE, promise: 0, teach: 0 });
  });

  test('does not make a hand-over lapse', () => {
    const cluster = new Cluster(3);
    const old = cluster.elect();
    const [next] = cluster.others(old);
    cluster.throttle(SLOW);
    cluster.propose(old, large('a'), large('b'));
    old.paxos.leadership.handOverTo(next.id);
    expect(cluster.ticksUntil(() => next.paxos.leadership)).toBe(2 * TRANSFER_TICKS);
    expect(cluster.bytesSent).toEqual({ accept: 4 * LARGE, promise: 0, teach: 0 });
  });

  test('is not sent by a new leader to a follower that could not take it yet', () => {
    const cluster = new Cluster(3);
    const leader = cluster.elect();
    const [behind, other] = cluster.others(leader);
    cluster.isolate(behind);
    cluster.propose(leader, 'a', 'b', large('c'));
    for (const node of [leader, other]) node.start();
    cluster.heal();
    cluster.throttle(SLOW);
    cluster.drops = ({ from, message }) => from === behind.id && message.type === 'probe';
    cluster.ticksUntil(() => behind.values.length === 3);
    expect(cluster.bytesSent.accept).toBeLessThan(2.1 * LARGE);
  });
});

describe('an election', () => {
  test.each(SEEDS)('after all restart sends what they all hold just once (seed %i)', (seed) => {
    const cluster = new Cluster(3, { seed });
    const leader = cluster.elect();
    for (const letter of 'ab') leader.paxos.propose(Buffer.from(large(letter)));
    cluster.settle();
    cluster.throttle(SLOW);
    for (const node of cluster.all) node.start();
    const ticks = cluster.ticksUntil(() => established(cluster));
    expect(ticks).toBeLessThan(2 * TRANSFER_TICKS + ELECTION_TICKS);
    expect(established(cluster).values).toEqual([large('a'), large('b')]);
    expect(cluster.bytesSent).toEqual({ accept: 4 * LARGE, promise: 0, teach: 0 });
  });

  test.each([3, 5])('among %i waits for large promises, and each is sent once', (size) => {
    const cluster = new Cluster(size);
    const old = cluster.elect();
    const [candidate, ...voters] = cluster.others(old);
    cluster.tick();
    cluster.isolate(candidate);
    cluster.propose(old, large('a'));
    cluster.heal();
    cluster.isolate(old);
    cluster.throttle(SLOW);
    cluster.drops = ({ from, message }) => from !== candidate.id && message.type === 'probe';
    cluster.ticksUntil(() => roundOf(candidate) > roundOf(old));
    cluster.drops = () => false;
    const ballot = candidate.paxos.promised;
    expect(cluster.ticksUntil(() => candidate.paxos.leadership)).toBe(TRANSFER_TICKS);
    expect(cluster.ticksUntil(() => candidate.values.length === 1)).toBe(TRANSFER_TICKS);
    expect(candidate.paxos.promised).toBe(ballot);
    const bytes = voters.length * LARGE;
    expect(cluster.bytesSent).toEqual({ accept: bytes, promise: bytes, teach: 0 });
  });

  test('teaches a replica each value that it lacks just once', () => {
    const cluster = new Cluster(3, { messageBytesMax: LARGE });
    const old = cluster.elect();
    const [pupil] = cluster.others(old);
    cluster.isolate(pupil);
    cluster.propose(old, large('a'), large('b'));
    cluster.tick();
    cluster.heal();
    cluster.isolate(old);
    cluster.throttle(SLOW);
    cluster.drops = ({ from, message }) => from !== pupil.id && message.type === 'probe';
    const ticks = cluster.ticksUntil(() => pupil.paxos.leadership);
    expect(ticks).toBeLessThan(2 * TRANSFER_TICKS + ELECTION_TICKS);
    expect(cluster.bytesSent).toEqual({ accept: 0, promise: 0, teach: 2 * LARGE });
  });

  test.each(SEEDS)('succeeds though each write takes five timeouts (seed %i)', (seed) => {
    const cluster = new Cluster(3, { seed });
    for (const node of cluster.all) node.syncTicks = 50;
    expect(cluster.ticksUntil(() => established(cluster))).toBeLessThan(5 * 50);
  });

  test('succeeds though only the voters have slow disks', () => {
    const cluster = new Cluster(3);
    const [candidate, ...voters] = cluster.all;
    for (const node of voters) node.syncTicks = 50;
    cluster.drops = ({ from, message }) => from !== candidate.id && message.type === 'probe';
    expect(cluster.ticksUntil(() => established(cluster))).toBeLessThan(5 * 50);
  });
});

describe('parts of a message', () => {
  /** Lets time pass while `from` seems to send each of `nodes` a message that never ends. */
  function trickle(cluster, from, nodes, ticks) {
    for (let i = 0; i < ticks; i++) {
      for (const node of nodes) node.paxos.receiving(from.id);
      cluster.tick();
    }
  }

  test('keep a leader whose follower cannot answer, but choose and confirm nothing', () => {
    const cluster = new Cluster(2);
    const leader = cluster.elect();
    const [follower] = cluster.others(leader);
    const { leadership } = leader.paxos;
    cluster.cutOneWay(follower, leader);
    cluster.propose(leader, 'a');
    const round = leadership.requestRound();
    trickle(cluster, follower, [leader], 100);
    expect(leader.paxos.leadership).toBe(leadership);
    expect(leader.values).toEqual([]);
    expect(leadership.confirmedRound).toBeLessThan(round);
  });

  test('do not keep followers loyal to a leader that cannot hear them', () => {
    const cluster = new Cluster(3);
    const deaf = cluster.elect();
    const others = cluster.others(deaf);
    for (const other of others) cluster.cutOneWay(other, deaf);
    trickle(cluster, deaf, others, 80);
    expect(others).toContain(established(cluster));
  });

  test('do not keep a leader in place for ever if the message never ends', () => {
    const cluster = new Cluster(3, { electionTicks: 2 });
    const old = cluster.elect();
    const others = cluster.others(old);
    cluster.isolate(old);
    trickle(cluster, old, others, 1990);
    expect(cluster.leaders).toEqual([]);
    trickle(cluster, old, others, 30);
    expect(others).toContain(established(cluster));
  });

  test('from a replica that does not lead delay no election', () => {
    const cluster = new Cluster(5);
    const old = cluster.elect();
    const [sender, ...others] = cluster.others(old);
    cluster.isolate(old);
    trickle(cluster, sender, others, ELECTION_TICKS);
    expect(established(cluster)).toBeDefined();
  });
});
