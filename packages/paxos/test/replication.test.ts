import { describe, expect, test } from 'vitest';
import { Paxos, parseMessage } from '../src/index.js';
import { Cluster, membershipOf } from './cluster.js';

describe('choosing values', () => {
  test.each([1, 3, 5])('%i replicas apply the same values in the same order', (size) => {
    const cluster = new Cluster(size);
    cluster.propose(cluster.elect(), 'a', 'b', 'c');
    cluster.tick();
    for (const node of cluster.all) expect(node.values).toEqual(['a', 'b', 'c']);
  });

  test('nothing is chosen until a majority has synced it', () => {
    const cluster = new Cluster(3);
    const leader = cluster.elect();
    const [first, second] = cluster.others(leader);
    leader.syncs = false;
    second.syncs = false;
    cluster.propose(leader, 'a');
    cluster.tick(3);
    expect(first.unsynced).toEqual([]);
    expect(leader.values).toEqual([]);
    second.syncs = true;
    cluster.settle();
    expect(leader.values).toEqual(['a']);
  });

  test('the pipeline holds as many slots as it is told to, and no more', () => {
    const cluster = new Cluster(3, { pipelineSlots: 3 });
    const { paxos } = cluster.elect();
    let proposed = 0;
    for (; paxos.canPropose; proposed++) paxos.propose(Buffer.from('a'));
    expect(proposed).toBe(3);
    expect(() => paxos.propose(Buffer.from('b'))).toThrow(/canPropose/);
  });

  test('a follower that missed messages catches up', () => {
    const cluster = new Cluster(3, { messageBytesMax: 600 });
    const leader = cluster.elect();
    const [behind] = cluster.others(leader);
    cluster.isolate(behind);
    cluster.propose(leader, ...'abcdefghij');
    cluster.heal();
    cluster.tick(2);
    expect(behind.values).toEqual([...'abcdefghij']);
  });

  test('a follower behind the compacted log gets the snapshot, then the rest', () => {
    const cluster = new Cluster(3, { tailBytes: 0 });
    const leader = cluster.elect();
    const [behind] = cluster.others(leader);
    cluster.isolate(behind);
    cluster.propose(leader, 'a', 'b');
    leader.snapshot();
    cluster.propose(leader, 'c');
    cluster.heal();
    cluster.tick(4);
    expect(behind.disk.snapshot).toEqual(leader.disk.snapshot);
    expect(behind.values).toEqual(['a', 'b', 'c']);
  });

  test('the leader keeps the log that a lagging follower still needs', () => {
    const cluster = new Cluster(3, { tailBytes: 0 });
    const leader = cluster.elect();
    const [behind] = cluster.others(leader);
    cluster.isolate(behind);
    cluster.propose(leader, 'a', 'b');
    leader.snapshot(1_000_000);
    cluster.heal();
    cluster.tick(4);
    expect(behind.disk.snapshot).toEqual([]);
    expect(behind.values).toEqual(['a', 'b']);
  });
});

describe('flow control', () => {
  const kilobyte = 'x'.repeat(1000);

  test('a follower with a stuck disk is sent a bounded amount', () => {
    const cluster = new Cluster(3, { unsyncedBytesMax: 5000 });
    const leader = cluster.elect();
    const [stuck] = cluster.others(leader);
    stuck.syncs = false;
    cluster.propose(leader, ...Array(100).fill(kilobyte));
    cluster.tick(5);
    expect(leader.values).toHaveLength(100);
    expect(stuck.unsynced.length).toBeLessThanOrEqual(5);
    stuck.syncs = true;
    cluster.tick(2);
    expect(stuck.values).toHaveLength(100);
  });

  test('a follower that applies slowly is sent a bounded amount', () => {
    const cluster = new Cluster(3, { unappliedBytesMax: 5000 });
    const leader = cluster.elect();
    const [slow] = cluster.others(leader);
    slow.applies = false;
    cluster.propose(leader, ...Array(100).fill(kilobyte));
    expect(slow.disk.slots.size).toBeLessThan(10);
    slow.applies = true;
    cluster.tick(2);
    expect(slow.values).toHaveLength(100);
  });

  test('a leader that applies slowly stops proposing', () => {
    const cluster = new Cluster(3, { unappliedBytesMax: 5000 });
    const leader = cluster.elect();
    leader.applies = false;
    cluster.propose(leader, ...Array(4).fill(kilobyte));
    expect(leader.paxos.canPropose).toBe(false);
  });
});

describe('read rounds', () => {
  test('many reads share a round, and it writes nothing', () => {
    const cluster = new Cluster(3);
    const leader = cluster.elect();
    const { leadership } = leader.paxos;
    for (const node of cluster.all) node.syncs = false;
    const round = leadership.requestRound();
    expect(leadership.requestRound()).toBe(round);
    expect(leadership.confirmedRound).toBeLessThan(round);
    cluster.settle();
    expect(leadership.confirmedRound).toBe(round);
    expect(cluster.all.flatMap((node) => node.unsynced)).toEqual([]);
  });

  test('a paused leader that has been replaced never confirms one', () => {
    const cluster = new Cluster(3);
    const old = cluster.elect();
    const { leadership } = old.paxos;
    cluster.isolate(old);
    cluster.tick(40, cluster.others(old));
    cluster.heal();
    const round = leadership.requestRound();
    cluster.settle();
    expect(leadership.confirmedRound).toBeLessThan(round);
    expect(old.paxos.leadership).toBeUndefined();
  });

  test('a read is not confirmed by answers that were given before it began', () => {
    const cluster = new Cluster(3);
    const old = cluster.elect();
    const { leadership } = old.paxos;
    const delayed = [];
    cluster.drops = (envelope) => envelope.to === old.id && delayed.push(envelope);
    const early = leadership.requestRound();
    cluster.settle();
    cluster.heal();
    cluster.isolate(old);
    const others = cluster.others(old);
    cluster.tick(40, others);
    cluster.propose(cluster.elect(others), 'a');

    const late = leadership.requestRound();
    for (const { from, message } of delayed) old.paxos.receive(from, message);
    expect(leadership.confirmedRound).toBe(early);
    expect(leadership.confirmedRound).toBeLessThan(late);
  });

  test('a new leader confirms none until it knows all that was chosen', () => {
    const cluster = new Cluster(1);
    const [only] = cluster.all;
    only.step();
    only.sync();
    const round = only.paxos.leadership.requestRound();
    only.step();
    expect(only.paxos.leadership.confirmedRound).toBeLessThan(round);
    cluster.settle();
    expect(only.paxos.leadership.confirmedRound).toBe(round);
  });
});

describe('bad input', () => {
  test.each([
    null,
    7,
    { type: 'constructor' },
    { type: 'refuse', promised: -1 },
    { type: 'promise', ballot: 1, commitIndex: 0, entries: [null] },
    { type: 'teach', promised: 1, firstSlot: 0, values: [] },
    { type: 'teach', promised: 1, firstSlot: 1, values: ['text'] },
  ])('%j is not a message', (input) => {
    expect(() => parseMessage(input)).toThrow(/Paxos/);
  });

  test.each([0, 1.5, 65_536])('%d is not an id', (id) => {
    const options = { id, membership: membershipOf(0, [id]), random: Math.random };
    expect(() => new Paxos(options)).toThrow(/from 1 to 65535/);
  });
});
