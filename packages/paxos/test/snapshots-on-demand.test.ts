import { describe, expect, test } from 'vitest';
import { Cluster } from './cluster.js';

const VALUES = [...'abcdefghijklmnop'];

describe('with a bound on the applied values in memory', () => {
  test('a follower that returns waits for a snapshot that reaches the log', () => {
    const cluster = new Cluster(3, { appliedBytesMax: 1000 });
    const leader = cluster.elect();
    const [away] = cluster.others(leader);
    cluster.isolate(away);
    cluster.propose(leader, ...VALUES);
    cluster.tick(110);
    expect(leader.paxos.needsSnapshot).toBe(false);

    cluster.heal();
    cluster.tick(5);
    expect(away.values).toEqual([]);
    expect(leader.paxos.needsSnapshot).toBe(true);
    leader.snapshot();
    expect(leader.paxos.needsSnapshot).toBe(false);
    cluster.tick(5);
    expect(away.values).toEqual(VALUES);
  });

  test('a follower that was away only briefly is served from the log', () => {
    const cluster = new Cluster(3, { appliedBytesMax: 1000 });
    const leader = cluster.elect();
    const [away] = cluster.others(leader);
    cluster.isolate(away);
    cluster.propose(leader, ...VALUES);
    cluster.tick(5);
    cluster.heal();
    cluster.tick(5);
    expect(away.values).toEqual(VALUES);
    expect(leader.paxos.needsSnapshot).toBe(false);
  });
});

describe('once a slot is disputed', () => {
  test('a repaired follower gets it only in a snapshot, however the dispute moves on', () => {
    const cluster = new Cluster(3);
    const leader = cluster.elect();
    const [repaired] = cluster.others(leader);
    cluster.propose(leader, 'a');
    leader.snapshot();
    cluster.propose(leader, 'b');
    leader.paxos.dispute(leader.applied.length);
    repaired.loseLog();
    cluster.tick(5);
    expect(repaired.values).toEqual([]);
    expect(leader.paxos.needsSnapshot).toBe(true);

    leader.snapshot();
    cluster.propose(leader, 'c');
    leader.paxos.dispute(leader.applied.length);
    cluster.tick(5);
    expect(repaired.disk.snapshot).toEqual(leader.disk.snapshot);
    expect(repaired.values).toEqual(['a', 'b', 'c']);
    expect(repaired.paxos.repairing).toBe(false);
  });

  test('a follower that is only behind still applies it, and so can be a witness', () => {
    const cluster = new Cluster(3);
    const away = cluster.node(3);
    cluster.isolate(away);
    const leader = cluster.elect(cluster.others(away));
    cluster.propose(leader, 'a', 'b');
    leader.paxos.dispute(leader.applied.length);
    cluster.heal();
    cluster.tick(5);
    expect(away.values).toEqual(['a', 'b']);
    expect(away.disk.snapshot).toEqual([]);
  });
});
