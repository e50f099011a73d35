import { expect, test } from 'vitest';
import { Cluster, change, membershipOf } from './cluster.js';

const ids = (nodes) => nodes.map((node) => node.id);

test('a learner follows the log and counts for nothing', () => {
  const cluster = new Cluster(3);
  const leader = cluster.elect();
  const withLearner = membershipOf(1, [1, 2, 3], [4]);
  cluster.propose(leader, 'a', change(withLearner));
  const learner = cluster.add(4, withLearner);
  cluster.tick(2);
  expect(learner.values).toEqual(['a']);
  expect(leader.paxos.leadership.caughtUp(4)).toBe(true);
  for (const voter of cluster.others(leader, learner)) cluster.isolate(voter);
  cluster.propose(leader, 'b');
  expect(leader.values).toEqual(['a']);
});

test('nothing is proposed while a change is in flight, and the ballot outlasts it', () => {
  const cluster = new Cluster(3, { pipelineSlots: 8 });
  const leader = cluster.elect();
  const { leadership } = leader.paxos;
  leader.paxos.propose(change(membershipOf(1, [1, 2, 3], [4])));
  expect(leader.paxos.canPropose).toBe(false);
  cluster.settle();
  expect(leader.paxos.canPropose).toBe(true);
  expect(leader.paxos.leadership).toBe(leadership);
});

test('a leader that removes itself hands over at once, and is dismissed', () => {
  const cluster = new Cluster(3);
  const old = cluster.elect();
  const rest = cluster.others(old);
  cluster.propose(old, change(membershipOf(1, ids(rest), [], [old.id])));
  expect(cluster.leaders).toHaveLength(1);
  expect(rest).toContain(cluster.leaders[0]);
  cluster.tick(25);
  expect(old.paxos.dismissed).toBe(true);
});

test('a removed replica is not dismissed while the last voter may still need it', () => {
  const cluster = new Cluster(2);
  const leader = cluster.elect();
  const [removed] = cluster.others(leader);
  leader.paxos.propose(change(membershipOf(1, [leader.id], [], [removed.id])));
  leader.step();
  leader.sync();
  leader.syncs = false;
  cluster.tick(30);
  expect(leader.paxos.membership.version).toBe(1);
  expect(removed.paxos.dismissed).toBe(false);
  leader.syncs = true;
  leader.start();
  cluster.tick(100);
  expect(cluster.leaders).toEqual([leader]);
  expect(removed.paxos.dismissed).toBe(true);
});

test('a replica under repair does not count towards the quorum that a change must leave', () => {
  const cluster = new Cluster(3);
  const leader = cluster.elect();
  const [repairing, healthy] = cluster.others(leader);
  repairing.loseLog();
  repairing.syncs = false;
  cluster.tick(2);
  const { leadership } = leader.paxos;
  expect(leadership.reaches(membershipOf(1, ids([leader, repairing])))).toBe(false);
  expect(leadership.reaches(membershipOf(1, ids([leader, healthy])))).toBe(true);
  expect(leadership.successor()).toBe(healthy.id);
});
