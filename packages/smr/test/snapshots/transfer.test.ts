import { expect } from 'vitest';
import { alertOf, forgetful, leaveBehind, restart } from '../support/accidents.js';
import { filesOf, fill, scenario } from '../support/simulator.js';

scenario(
  'a follower catches up by a slow snapshot while writes and compaction go on',
  {
    seeds: 2,
    storeBytes: 2 ** 25,
    segmentBytes: 2 ** 18,
    replica: { snapshotEvery: 50, paxos: { tailBytes: 0 } },
  },
  async ({ world, cluster, client, leader, followers: [behind] }) => {
    behind.kill();
    await fill(client, 50, 'x'.repeat(40_000));
    await world.sleep(6000);
    cluster.network.throttle(behind.id, 500);
    const transfers = new Set();
    cluster.network.filter = (_from, _to, { type, transfer }) =>
      void (type === 'chunk' && transfers.add(transfer));
    behind.start();
    const before = leader.replica.stats().snapshots;
    for (let i = 0; !behind.replica || behind.replica.unreadiness(); i++) {
      expect(i).toBeLessThan(2000);
      await client.incr('count');
      await world.sleep(20);
    }
    expect(leader.replica.stats().snapshots).toBeGreaterThan(before + 1);
    expect(transfers.size).toBe(1);
  },
);

scenario(
  'a snapshot that is found damaged while it is sent is replaced',
  { replica: { snapshotEvery: 10, paxos: { tailBytes: 0 } } },
  async ({ world, cluster, client, leader, followers: [behind] }) => {
    behind.kill();
    await fill(client, 25);
    await world.sleep(6000);
    const [path] = filesOf(leader, 'snapshot');
    leader.disk.flipBit(path, 8 * (leader.disk.readFile(path).length - 100));
    behind.start();
    await cluster.settled();
    expect(cluster.report(behind).keys).toBe(25);
  },
);

const PRECIOUS = 'a value that is worth keeping';

scenario(
  "a damaged snapshot from a peer does not replace a replica's own state",
  forgetful,
  async (run) => {
    const {
      cluster,
      client,
      followers: [behind],
    } = run;
    await client.put('precious', PRECIOUS);
    await cluster.settled();
    await leaveBehind(run, behind);
    // As the first release would send it: the bytes are wrong, and the digest is not.
    cluster.network.filter = (_from, _to, { type, bytes }) => {
      const at = type === 'chunk' && bytes ? Buffer.from(bytes).indexOf(PRECIOUS) : -1;
      if (at >= 0) bytes[at] ^= 1;
      return true;
    };
    behind.start();
    expect(await cluster.until('it refuses', () => alertOf(behind, 'SNAPSHOT_REFUSED'))).toMatch(
      /keeps its own state/,
    );
    behind.powerCut();
    behind.start();
    await cluster.until('it starts from its own directory', () => behind.replica);
    cluster.network.filter = undefined;
    await cluster.settled();
    await run.world.sleep(100);
    expect(alertOf(behind, 'SNAPSHOT_REFUSED')).toBeUndefined();
  },
);

scenario(
  "a replica that caught up during a transfer keeps its own log rather than the peer's snapshot",
  { seeds: 1 },
  async ({ world, cluster, client, leader, followers: [behind, other] }) => {
    leader.replicaOptions = { paxos: { tailBytes: 0 } };
    await restart(cluster, leader);
    await cluster.settled();
    await client.transferLeadership(leader.id);
    behind.kill();
    await world.sleep(6000);
    await fill(client, 25);
    leader.replica.snapshot();
    await world.sleep(500);
    cluster.network.filter = (_from, _to, { type, bytes }) => type !== 'chunk' || bytes !== null;
    behind.start();
    await cluster.until('it fetches', () => behind.logged(/fetching a snapshot/)[0]);
    await client.transferLeadership(other.id);
    await cluster.settled();
    cluster.network.filter = undefined;
    await world.sleep(6000);
    expect(filesOf(behind, 'snapshot')).toEqual([]);
  },
);
