import { expect, test } from 'vitest';
import { Cluster } from './cluster.js';

test('a paused follower is sent no values, but answers heartbeats and read rounds', () => {
  const cluster = new Cluster(2);
  const leader = cluster.elect();
  const [paused] = cluster.others(leader);
  const { leadership } = leader.paxos;
  paused.paxos.pauseAccepting(true);
  cluster.settle();
  cluster.propose(leader, 'a');
  const round = leadership.requestRound();
  cluster.tick(50);
  expect(leadership.confirmedRound).toBe(round);
  expect(paused.disk.slots.size).toBe(1);
  paused.paxos.pauseAccepting(false);
  cluster.settle();
  expect(leader.values).toEqual(['a']);
});

test.each([1, 2, 3])('a paused follower votes, and lets another lead (seed %i)', (seed) => {
  const cluster = new Cluster(3, { seed });
  const old = cluster.elect();
  const [paused, other] = cluster.others(old);
  paused.paxos.pauseAccepting(true);
  cluster.tick();
  cluster.isolate(old);
  cluster.tick(25);
  expect(cluster.leaders).toEqual([other]);
  expect(other.paxos.leadership.established).toBe(true);
});

test('a leader whose disk stalls makes way, and does not unseat its successor', () => {
  const cluster = new Cluster(3);
  const stuck = cluster.elect();
  const ballot = stuck.paxos.promised;
  stuck.syncs = false;
  cluster.propose(stuck, 'a');
  expect(cluster.ticksUntil(() => !stuck.paxos.leadership)).toBe(101);
  cluster.drops = ({ from, message }) => from !== stuck.id && message.type === 'probe';
  cluster.tick(50);
  expect(stuck.paxos.promised).toBe(ballot);
  const { leadership } = cluster.elect(cluster.others(stuck)).paxos;
  stuck.syncs = true;
  cluster.tick(50);
  expect(cluster.leaders.map((node) => node.paxos.leadership)).toEqual([leadership]);
});

test('a leader whose disk stalls goes on serving reads if no other could be elected', () => {
  const cluster = new Cluster(3);
  const leader = cluster.elect();
  const { leadership } = leader.paxos;
  leader.syncs = false;
  cluster.others(leader)[0].syncs = false;
  cluster.propose(leader, 'a');
  cluster.tick(150);
  const round = leadership.requestRound();
  cluster.settle();
  expect(leadership.confirmedRound).toBe(round);
});
