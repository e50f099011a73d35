import { expect } from 'vitest';
import { filesOf, fill, read, scenario } from '../support/simulator.js';

scenario(
  'a replica with a flipped bit in its log never votes as if it had accepted nothing',
  {},
  async ({ world, cluster, client, leader, followers: [damaged, ignorant] }) => {
    ignorant.kill();
    await client.put('key', 'only two replicas have this');
    await fill(client, 3);
    leader.kill();
    damaged.kill();
    const path = filesOf(damaged, 'log').find((log) =>
      Buffer.from(damaged.disk.readFile(log)).includes('only two'),
    );
    damaged.disk.flipBit(path, 8 * Buffer.from(damaged.disk.readFile(path)).indexOf('only two'));
    damaged.expectedCodes.add('DAMAGED');
    damaged.start();
    expect((await cluster.until('it refuses', () => damaged.failure)).message).toMatch(
      /psmr-replica repair/,
    );

    await damaged.repair();
    damaged.start();
    ignorant.start();
    await world.sleep(10_000);
    expect(cluster.leader).toBeUndefined();
    leader.start();
    await cluster.settled();
    expect(await read(client, 'key')).toBe('only two replicas have this');
  },
);

scenario(
  'a damaged snapshot is never loaded, and repair fetches a good one',
  { replica: { snapshotEvery: 10, paxos: { tailBytes: 0 } } },
  async ({ world, cluster, client, followers: [damaged] }) => {
    await fill(client, 25);
    await world.sleep(500);
    damaged.kill();
    const [path] = filesOf(damaged, 'snapshot');
    damaged.disk.flipBit(path, world.random.integer(0, 8 * damaged.disk.readFile(path).length - 1));
    damaged.expectedCodes.add('DAMAGED');
    damaged.start();
    expect((await cluster.until('it refuses', () => damaged.failure)).message).toMatch(
      /psmr-replica repair/,
    );
    await damaged.repair();
    damaged.start();
    await cluster.settled();
    expect(cluster.report(damaged)).toMatchObject({ keys: 25, repairing: false });
  },
);

scenario(
  'a wiped replica does not start, and so does not vote',
  { seeds: 1 },
  async ({ world, cluster, client, leader, followers: [wiped] }) => {
    await client.put('key', 'value');
    wiped.kill();
    wiped.disk.delete('/data');
    wiped.expectedCodes.add('NO_DIRECTORY');
    wiped.start();
    leader.kill();
    await world.sleep(5000);
    expect(wiped.failure.code).toBe('NO_DIRECTORY');
    expect(cluster.leader).toBeUndefined();
  },
);
