import { expect } from 'vitest';
import { count, read, restartAll, scenario } from '../support/simulator.js';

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
