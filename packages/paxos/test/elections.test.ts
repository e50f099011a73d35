import { describe, expect, test } from 'vitest';
import { Cluster } from './cluster.js';

const NO_OP = Buffer.alloc(0);

describe('a new leader', () => {
  test('proposes again a value that only it and the old leader accepted', () => {
    const cluster = new Cluster(3);
    const old = cluster.elect();
    const [witness, other] = cluster.others(old);
    cluster.cut(old, other);
    cluster.propose(old, 'chosen');
    cluster.isolate(old);
    expect(witness.values).toEqual([]);
    expect(cluster.elect([other]).values).toEqual(['chosen']);
  });

  test('takes the value of the highest ballot, not its own', () => {
    const cluster = new Cluster(3);
    const first = cluster.elect();
    cluster.isolate(first);
    cluster.propose(first, 'lost', 'lost too');
    const second = cluster.elect(cluster.others(first));
    cluster.propose(second, 'kept');
    cluster.heal();
    cluster.isolate(second);
    first.start();
    expect(cluster.elect([first]).values).toEqual(['kept']);
  });

  test('has every chosen value even if it was the most outdated replica', () => {
    const cluster = new Cluster(3, { messageBytesMax: 600, tailBytes: 0 });
    const old = cluster.elect();
    const [outdated, other] = cluster.others(old);
    cluster.isolate(outdated);
    cluster.propose(old, ...'abcde');
    other.snapshot();
    cluster.propose(old, ...'fghij');
    cluster.heal();
    cluster.isolate(old);
    expect(cluster.elect([outdated]).values).toEqual([...'abcdefghij']);
  });

  test('is not elected on a promise that is not yet on disk', () => {
    const cluster = new Cluster(3);
    for (const node of cluster.all.slice(1)) node.syncs = false;
    cluster.tick(60);
    expect(cluster.leaders).toEqual([]);
  });

  test('finds everything after all replicas restart', () => {
    const cluster = new Cluster(3);
    cluster.propose(cluster.elect(), 'a', 'b');
    for (const node of cluster.all) node.start();
    expect(cluster.elect().values).toEqual(['a', 'b']);
  });
});

describe('calm', () => {
  test('a follower that was long cut off does not unseat the leader', () => {
    const cluster = new Cluster(3);
    const leader = cluster.elect();
    const { leadership } = leader.paxos;
    cluster.isolate(cluster.others(leader)[0]);
    cluster.tick(500);
    cluster.heal();
    cluster.tick(100);
    expect(leader.paxos.leadership).toBe(leadership);
  });

  test.each([
    ['both ways', (cluster, leader, follower) => cluster.cut(leader, follower)],
    ['towards the follower', (cluster, leader, follower) => cluster.cutOneWay(leader, follower)],
    ['towards the leader', (cluster, leader, follower) => cluster.cutOneWay(follower, leader)],
  ])('one link cut %s changes nothing', (_, cut) => {
    const cluster = new Cluster(3);
    const leader = cluster.elect();
    const { leadership } = leader.paxos;
    cut(cluster, leader, cluster.others(leader)[0]);
    cluster.tick(200);
    cluster.propose(leader, 'a');
    expect(leader.paxos.leadership).toBe(leadership);
    expect(leader.values).toEqual(['a']);
  });

  test('a leader that is heard but cannot hear makes way', () => {
    const cluster = new Cluster(3);
    const deaf = cluster.elect();
    for (const other of cluster.others(deaf)) cluster.cutOneWay(other, deaf);
    cluster.tick(60);
    expect(cluster.leaders).toHaveLength(1);
    expect(cluster.leaders[0]).not.toBe(deaf);
  });

  test('the one replica that reaches a majority leads, though it knows least', () => {
    const cluster = new Cluster(5);
    const old = cluster.elect();
    const [hub] = cluster.others(old);
    cluster.isolate(hub);
    cluster.propose(old, 'a', 'b');
    cluster.heal();
    for (const a of cluster.others(hub)) for (const b of cluster.others(hub, a)) cluster.cut(a, b);
    cluster.isolate(old);
    cluster.tick(100);
    expect(cluster.leaders).toEqual([hub]);
    expect(hub.values).toEqual(['a', 'b']);
  });

  test('a leader whose disk hangs makes way', () => {
    const cluster = new Cluster(3);
    const stuck = cluster.elect();
    stuck.syncs = false;
    cluster.propose(stuck, 'a');
    cluster.tick(200);
    expect(cluster.leaders.map((node) => node.values)).toEqual([['a']]);
    expect(stuck.paxos.leadership).toBeUndefined();
  });

  test('a hand-over takes no time and loses nothing in flight', () => {
    const cluster = new Cluster(3);
    const old = cluster.elect();
    const [next] = cluster.others(old);
    old.paxos.propose(Buffer.from('a'));
    old.paxos.leadership.handOverTo(next.id);
    expect(old.paxos.canPropose).toBe(false);
    cluster.settle();
    expect(cluster.leaders).toEqual([next]);
    expect(next.values).toEqual(['a']);
  });

  test('a hand-over to a dead replica lapses', () => {
    const cluster = new Cluster(3);
    const leader = cluster.elect();
    const [dead] = cluster.others(leader);
    cluster.isolate(dead);
    leader.paxos.leadership.handOverTo(dead.id);
    cluster.tick(11);
    expect(leader.paxos.canPropose).toBe(true);
  });
});

describe('a replica that lost its log', () => {
  test('does not vote as if it had accepted nothing', () => {
    const cluster = new Cluster(3);
    const old = cluster.elect();
    const [damaged, ignorant] = cluster.others(old);
    cluster.isolate(ignorant);
    cluster.propose(old, 'chosen');
    damaged.loseLog();
    cluster.heal();
    cluster.isolate(old);
    cluster.tick(200);
    expect(cluster.leaders).toEqual([]);
    cluster.heal();
    expect(cluster.elect().values).toEqual(['chosen']);
  });

  test('does not vote until it has back a value that its lost vote may yet choose', () => {
    const cluster = new Cluster(3);
    const old = cluster.elect();
    const [damaged, ignorant] = cluster.others(old);
    const votes = [];
    cluster.isolate(ignorant);
    cluster.drops = (envelope) => envelope.to === old.id && votes.push(envelope);
    cluster.propose(old, 'chosen');
    damaged.loseLog();
    // The leader names its goal and refills slot 1, but slot 2 never gets through again.
    cluster.drops = ({ message }) => {
      if (message.type === 'accept') message.values = message.firstSlot === 1 ? [NO_OP] : [];
      return false;
    };
    cluster.tick(3);
    for (const vote of votes) cluster.deliver(vote);
    expect(old.values).toEqual(['chosen']);

    cluster.heal();
    cluster.isolate(old);
    cluster.tick(100);
    expect(cluster.leaders).toEqual([]);
    cluster.heal();
    expect(cluster.elect().values).toEqual(['chosen']);
  });

  test('votes again once a leader has refilled it', () => {
    const cluster = new Cluster(3);
    const old = cluster.elect();
    const [damaged] = cluster.others(old);
    cluster.propose(old, 'a');
    damaged.loseLog();
    cluster.tick(3);
    expect(damaged.disk.repairing).toBe(false);
    cluster.isolate(old);
    expect(cluster.elect([damaged]).values).toEqual(['a']);
  });
});
