import { expect } from 'vitest';
import { count, failureOf, filesOf, fill, read, restartAll, scenario } from './scenario.js';

scenario(
  'a lone replica keeps a write through a power cut just after the reply',
  { size: 1, seeds: 20 },
  async ({ cluster, client }) => {
    await client.put('key', 'kept');
    restartAll(cluster);
    expect(await read(client, 'key')).toBe('kept');
  },
);

scenario(
  'no acknowledged write is lost when every replica loses power under load',
  { seeds: 15, syncMsMax: 20 },
  async ({ world, cluster, client }) => {
    const acknowledged = [];
    for (let i = 0; i < 60; i++) {
      world.after(i, () =>
        client.put(`key${i}`, 'kept').then(
          () => acknowledged.push(i),
          () => {},
        ),
      );
    }
    await cluster.until('some are acknowledged', () => acknowledged.length > 10);
    client.destroy();
    restartAll(cluster);
    const fresh = cluster.client();
    for (const i of acknowledged) expect(await read(fresh, `key${i}`)).toBe('kept');
  },
);

scenario(
  'digests agree after a crash at each step of writing a snapshot',
  { seeds: 30, segmentBytes: 512, replica: { snapshotEvery: 20 } },
  async ({ cluster, client, leader, seed }) => {
    const stop = count(client);
    let steps = 0;
    leader.disk.watch((_, path) => {
      if ((steps > 0 || path.includes('snapshot')) && !path.includes('seals') && ++steps === seed) {
        leader.powerCut();
      }
    });
    await cluster.until('the crash', () => !leader.running);
    leader.start();
    const acknowledged = await stop();
    await cluster.settled();
    expect(await read(client, 'count')).toBe(`${acknowledged}`);
    expect(new Set(cluster.hosts.map((host) => cluster.report(host).digest)).size).toBe(1);
  },
);

scenario(
  'a replica starts by itself when a crash has torn the end of its log',
  { size: 1, seeds: 30 },
  async ({ cluster, client, leader }) => {
    await client.put('key', 'kept');
    leader.disk.watch(
      (operation, path) => operation === 'sync' && path.includes('log') && leader.powerCut(),
    );
    const torn = client.put('large', 'x'.repeat(3000));
    await cluster.until('the crash', () => !leader.running);
    leader.disk.watch(undefined);
    leader.start();
    await torn;
    expect(await read(client, 'key')).toBe('kept');
  },
);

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

scenario(
  'the log opens whole after the disk has filled and been freed',
  { size: 1, seeds: 10, segmentBytes: 1024 },
  async ({ world, cluster, client, leader }) => {
    await client.put('kept', 'yes');
    leader.disk.setCapacity(leader.disk.usedBytes + world.random.integer(100, 5000));
    const large = client.put('large', 'x'.repeat(50_000)).catch((error) => error.code);
    await cluster.until('the disk is full', () => leader.logged(/disk must wait/).length > 0);
    leader.kill();
    leader.disk.setCapacity(Number.POSITIVE_INFINITY);
    leader.start();
    const stored = (await large) !== 'DISK_FULL';
    expect(await read(client, 'kept')).toBe('yes');
    expect((await read(client, 'large'))?.length).toBe(stored ? 50_000 : undefined);
  },
);

scenario(
  'one failed sync stops the replica, and the write is not acknowledged',
  { size: 1 },
  async ({ world, cluster, leader }) => {
    const client = cluster.client(2000);
    await client.put('key', 'first');
    await world.sleep(1000);
    leader.expectedCodes.add('DISK_FAILED');
    leader.disk.failNextSync();
    expect((await failureOf(client.put('key', 'second'))).outcome).toBe('unknown');
    expect(leader.failure.code).toBe('DISK_FAILED');
  },
);

scenario(
  'a power cut just after a rename or a new file loses nothing',
  { size: 1, seeds: 40, segmentBytes: 256, replica: { snapshotEvery: 7 } },
  async ({ cluster, client, leader, seed }) => {
    let changes = 0;
    leader.disk.watch((operation) => {
      if (changes === seed) leader.powerCut();
      if (operation === 'rename' || operation === 'create') changes++;
    });
    const stop = count(client);
    await cluster.until('the crash', () => !leader.running);
    leader.disk.watch(undefined);
    leader.start();
    const acknowledged = await stop();
    expect(await read(client, 'count')).toBe(`${acknowledged}`);
  },
);

scenario(
  'a read straight after a restart of everything is never empty or old',
  { seeds: 10, workMsMax: 20 },
  async ({ cluster, client }) => {
    await fill(client, 20, 'old');
    await client.put('key19', 'new');
    restartAll(cluster);
    expect(await read(cluster.client(), 'key19')).toBe('new');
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

scenario(
  'the disk levels off under endless overwrites',
  { seeds: 1, segmentBytes: 4096, replica: { snapshotEvery: 100 } },
  async ({ client, leader }) => {
    const peaks = [0, 0];
    for (let i = 0; i < 3000; i++) {
      await client.put(`key${i % 10}`, 'x'.repeat(100));
      const half = i < 1500 ? 0 : 1;
      peaks[half] = Math.max(peaks[half], leader.disk.usedBytes);
    }
    expect(peaks[1]).toBeLessThan(1.25 * peaks[0]);
  },
);
