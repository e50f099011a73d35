import { expect, test } from 'vitest';
import { Cluster } from './cluster.js';

/** Makes every leader behave as an older one, which names a goal without confirming its ballot. */
function withOlderLeaders(cluster) {
  cluster.drops = ({ message }) => {
    delete message.distrusted;
    return false;
  };
}

/** A leader is cut off and replaced. One of its successor's voters then forgets all that. */
function forgetElection() {
  const cluster = new Cluster(3);
  const deposed = cluster.elect();
  const [forgetful, successor] = cluster.others(deposed);
  const copy = forgetful.copyDisk();
  cluster.isolate(deposed);
  cluster.drops = ({ from, message }) => from === forgetful.id && message.type === 'probe';
  cluster.tick(40, [forgetful, successor]);
  cluster.propose(successor, 'chosen');
  forgetful.putBack(copy);
  cluster.heal();
  cluster.isolate(successor);
  return { cluster, deposed, forgetful };
}

test.each([
  ['a deposed leader', () => {}],
  ['an older deposed leader', withOlderLeaders],
])('a replica that forgot its promise does not help %s to write or read', (_, prepare) => {
  const { cluster, deposed, forgetful } = forgetElection();
  prepare(cluster);
  const { leadership } = deposed.paxos;
  const round = leadership.requestRound();
  cluster.propose(deposed, 'conflicting');
  cluster.tick(30);
  forgetful.start();
  cluster.tick(30);
  expect(deposed.values).toEqual([]);
  expect(leadership.confirmedRound).toBeLessThan(round);
  expect(forgetful.paxos.repairing).toBe(true);
  cluster.heal();
  cluster.tick(60);
  for (const node of cluster.all) expect(node.values).toEqual(['chosen']);
  expect(forgetful.disk.repairing).toBe(false);
});

test('answers that a leader had before the repair began confirm nothing', () => {
  const cluster = new Cluster(3);
  const leader = cluster.elect();
  const [copied, other] = cluster.others(leader);
  for (const cutOff of [false, true]) {
    if (cutOff) cluster.isolate(other);
    copied.putBack(copied.copyDisk());
    cluster.tick(5);
    expect(copied.paxos.repairing).toBe(cutOff);
  }
});

test.each([
  { size: 2, down: 0, recovers: true },
  { size: 3, down: 0, recovers: true },
  { size: 3, down: 1, recovers: false },
  { size: 4, down: 1, recovers: true },
  { size: 4, down: 2, recovers: false },
  { size: 5, down: 1, recovers: true },
  { size: 5, down: 2, recovers: false },
])('it is refilled once a member of every quorum has confirmed: %j', ({ size, down, recovers }) => {
  const cluster = new Cluster(size);
  const leader = cluster.elect();
  const [copied, ...others] = cluster.others(leader);
  const copy = copied.copyDisk();
  cluster.propose(leader, 'a');
  for (const node of others.slice(0, down)) cluster.isolate(node);
  copied.putBack(copy);
  const round = leader.paxos.leadership.requestRound();
  cluster.tick(4);
  expect(copied.values).toEqual(['a']);
  expect(copied.disk.repairing).toBe(!recovers);
  expect(leader.paxos.leadership.confirmedRound >= round).toBe(recovers);
});

test('under an older leader it is refilled once the others have chosen a new value', () => {
  const cluster = new Cluster(3);
  const leader = cluster.elect();
  const [copied] = cluster.others(leader);
  withOlderLeaders(cluster);
  copied.putBack(copied.copyDisk());
  cluster.tick(5);
  expect(copied.disk.repairing).toBe(true);
  cluster.propose(leader, 'a');
  cluster.tick();
  expect(copied.disk.repairing).toBe(false);
});

test('under an older leader, one of two voters is refilled at once', () => {
  const cluster = new Cluster(2);
  const [copied] = cluster.others(cluster.elect());
  withOlderLeaders(cluster);
  copied.putBack(copied.copyDisk());
  cluster.tick(2);
  expect(copied.disk.repairing).toBe(false);
});

test('a leader that is distrusted gives up, stores the promise and keeps its log', () => {
  const cluster = new Cluster(3);
  const leader = cluster.elect();
  cluster.propose(leader, 'a');
  const ballot = leader.paxos.promised;
  leader.paxos.distrustVotes(ballot - 1);
  cluster.settle();
  expect(leader.paxos.leadership).toBeUndefined();
  expect(leader.disk).toMatchObject({ promised: ballot, repairing: true });
  leader.paxos.distrustVotes(ballot + 1);
  cluster.settle();
  expect(leader.disk).toMatchObject({ promised: ballot + 1, repairing: true });
  expect(leader.paxos.commitIndex).toBe(2);
});

test('a follower that is distrusted while it runs begins a new repair each time', () => {
  const cluster = new Cluster(3);
  const leader = cluster.elect();
  const [follower, other] = cluster.others(leader);
  follower.paxos.distrustVotes(0);
  cluster.tick(3);
  expect(follower.paxos.repairing).toBe(false);
  cluster.isolate(other);
  follower.paxos.distrustVotes(0);
  cluster.tick(3);
  expect(follower.paxos.repairing).toBe(true);
});
