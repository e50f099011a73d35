import { Reader, Writer } from '@psmr/core';
import { describe, expect } from 'vitest';
import {
  failureOf,
  fill,
  restartAll,
  SimCluster,
  saveBackup,
  scenario,
} from '../support/simulator.js';

const KiB = 1024;
const ONCE = { seeds: 1 };
const textOf = ({ changes }) => changes.map(({ key, value }) => `${key}=${value ?? '-'}`).join(' ');
const next = async (watch) => textOf((await watch.next()).value);
const servers = (cluster) =>
  cluster.hosts.filter((host) => host.replica?.stats().watches.count > 0);

async function take(watch, count) {
  const events = [];
  while (events.length < count) events.push(await next(watch));
  return events;
}

describe('a watch', () => {
  scenario('has one event for each transaction, within its range', ONCE, async ({ client }) => {
    void client.put('a/0', 'before');
    const [prefix, key] = [client.watch({ prefix: 'a/' }), client.watch({ key: 'a/1' })];
    const put = (key, value) => ({ op: 'put', key, value });
    void client.txn({
      commands: [put('a/1', 'x'), put('b', 'x'), put('a/10', 'y'), put('a/1', 'z')],
    });
    void client.txn({ commands: [put('a/2', 'x'), { op: 'del', key: 'a/2' }] });
    void client.del('a/absent');
    void client.put('a/3', '', { ttlMs: 100 });
    void client.delRange({ prefix: 'a/1' });
    const { revision } = (await key.next()).value;
    expect(await take(prefix, 4)).toEqual(['a/1=z a/10=y', 'a/3=', 'a/1=- a/10=-', 'a/3=-']);
    expect(await take(client.watch({ from: 'a/1', to: 'a/2' }, { after: revision }), 1)).toEqual([
      'a/1=- a/10=-',
    ]);
  });

  scenario(
    'begins with a state of many pages that writers keep changing',
    { seeds: 2, workMsMax: 1 },
    async ({ cluster, client }) => {
      const keys = Array.from({ length: 2500 }, (_, i) => `k${i}`);
      await Promise.all(keys.map((key) => client.put(key, '0')));
      const writer = cluster.client();
      const watch = client.watch({ prefix: 'k' }, { initial: true });
      const writing = (async () => {
        for (let i = 0; i < 20; i++)
          await writer.txn({ commands: ['k0', 'k999'].map((key) => ({ op: 'incr', key })) });
      })();
      const { changes } = (await watch.next()).value;
      expect(changes.map(({ key }) => `${key}`)).toEqual(keys.toSorted());
      const count = Number(changes[0].value);
      expect(Number(changes.at(-1).value)).toBe(count);
      const rest = Array.from(
        { length: 20 - count },
        (_, i) => `k0=${count + i + 1} k999=${count + i + 1}`,
      );
      expect(await take(watch, rest.length)).toEqual(rest);
      await writing;
    },
  );

  scenario(
    'on a follower hears of a write without waiting for a heartbeat',
    ONCE,
    async ({ world, cluster, client, followers }) => {
      const watch = cluster.client(10_000, [followers[0]]).watch({ key: 'k' }, { after: 0n });
      await world.sleep(300);
      expect(servers(cluster)).toEqual([followers[0]]);
      for (let i = 0; i < 10; i++) {
        await client.put('k', `${i}`);
        const writtenMs = world.nowMs;
        expect(await next(watch)).toBe(`k=${i}`);
        expect(world.nowMs - writtenMs).toBeLessThan(10);
      }
    },
  );

  scenario(
    'goes on across a fail-over, a cut, and a restart of all',
    { seeds: 2 },
    async ({ world, cluster, client }) => {
      const watch = cluster.client().watch({ key: 'k' }, { after: 0n });
      const accidents = [
        (host) => host.powerCut(),
        (host) => cluster.isolate(host),
        (host) => host.process.pause(),
        () => restartAll(cluster),
      ];
      for (const [i, accident] of accidents.entries()) {
        await world.sleep(1000);
        const [server] = servers(cluster);
        accident(server);
        await client.put('k', `${i}`);
        expect(await next(watch)).toBe(`k=${i}`);
        cluster.network.heal();
        server.process.resume();
        server.start();
      }
    },
  );

  scenario(
    'leaves a replica that has installed a snapshot, for one that has the events',
    { ...ONCE, replica: { snapshotEvery: 5, paxos: { tailBytes: 0 } } },
    async ({ cluster, client, followers: [follower] }) => {
      follower.kill();
      await fill(client, 30);
      follower.start();
      await cluster.settled();
      expect(follower.logged(/installed a snapshot/)).not.toEqual([]);
      const watch = cluster.client(10_000, [follower]).watch({ prefix: 'key' }, { after: 0n });
      expect(await take(watch, 30)).toEqual(Array.from({ length: 30 }, (_, i) => `key${i}=value`));
    },
  );

  scenario(
    'that is quiet advances, but not past an event that is unread',
    { ...ONCE, replica: { watchHistoryBytes: KiB } },
    async ({ world, cluster, client }) => {
      const watch = client.watch({ key: 'quiet' });
      await fill(client, 100);
      await world.sleep(300);
      expect(watch.revision).toBeGreaterThanOrEqual((await client.entry('key99')).revision);
      const resumed = cluster.client().watch({ key: 'quiet' }, { after: watch.revision });
      await client.put('quiet', 'at last');
      await world.sleep(300);
      expect(watch.revision).toBeLessThan((await client.entry('quiet')).revision);
      expect([await next(watch), await next(resumed)]).toEqual(['quiet=at last', 'quiet=at last']);
    },
  );

  scenario(
    'is refused a revision that is too old, in the future, or from before a restore',
    { ...ONCE, replica: { watchHistoryBytes: KiB } },
    async ({ world, cluster, client, followers }) => {
      await fill(client, 100);
      const codeOf = async (watcher, after) =>
        (await failureOf(watcher.watch({}, { after }).next())).code;
      expect(await codeOf(client, 0n)).toBe('COMPACTED');
      for (const watcher of [client, cluster.client(10_000, followers)]) {
        expect(await codeOf(watcher, 2n ** 40n)).toBe('FUTURE_REVISION');
      }
      const backup = await saveBackup(client);
      const lost = await client.execute({ op: 'now' });
      const restored = (await SimCluster.start(world, 1, {}, backup)).client();
      await fill(restored, 10);
      expect(await codeOf(restored, lost)).toBe('COMPACTED');
      expect((await restored.entry('key0')).revision).toBeGreaterThan(lost);
    },
  );

  scenario('with bad arguments fails when it is read', { ...ONCE, size: 1 }, async ({ client }) => {
    const bad = [
      ['key'],
      [{ key: 1 }],
      [{ key: 'a', prefix: 'a' }],
      [{ prefx: 'a' }],
      [{ from: 'b', to: 'a' }],
      [{}, { after: 5 }],
      [{}, { after: -1n }],
      [{}, { after: 0n, initial: true }],
    ];
    for (const args of bad)
      expect(await failureOf(client.watch(...args).next())).toMatchObject({ code: 'MALFORMED' });
  });

  scenario(
    'ends with its signal, its loop or its client, and leaves nothing',
    { ...ONCE, size: 1 },
    async ({ world, cluster, client, leader }) => {
      const [aborting, closing] = [new AbortController(), cluster.client()];
      const aborted = failureOf(client.watch({}, { signal: aborting.signal }).next());
      const closed = closing.watch({}).next();
      for await (const _ of client.watch({}, { initial: true })) break;
      await world.sleep(100);
      expect(leader.replica.stats().watches.count).toBe(2);
      aborting.abort();
      await closing.close();
      expect([(await aborted).code, (await closed).done]).toEqual(['ABORTED', true]);
      await world.sleep(100);
      expect(leader.replica.stats().watches.count).toBe(0);
    },
  );
});

describe('a slow watcher', () => {
  const roomy = { ...ONCE, size: 1, storeBytes: 256 * KiB * KiB, segmentBytes: 4096 * KiB };
  const value = Buffer.alloc(512 * KiB);

  scenario(
    'holds up no other of its client, and gets everything later',
    roomy,
    async ({ client, leader }) => {
      const [slow, quick] = [client.watch({ key: 'k' }), client.watch({ key: 'k' })];
      const revisions = [];
      for (let i = 0; i < 20; i++) {
        await client.put('k', value);
        revisions.push((await quick.next()).value.revision);
      }
      expect(leader.replica.stats().watches.count).toBe(1);
      for (const revision of revisions) expect((await slow.next()).value.revision).toBe(revision);
    },
  );

  scenario(
    'takes bounded memory, and is told once the history has passed it',
    { ...roomy, replica: { watchHistoryBytes: 4096 * KiB } },
    async ({ world, cluster, client, leader }) => {
      const stalled = cluster.client();
      const watch = stalled.watch({ key: 'k' }, { after: 0n });
      await world.sleep(100);
      for (const stream of cluster.streamsOf(stalled)) stream.pause();
      for (let i = 0; i < 20; i++) await client.put('k', value);
      const { replies, watches } = leader.replica.stats();
      expect(replies.unsentBytes).toBeGreaterThan(0);
      expect(replies.unsentBytes).toBeLessThan(2048 * KiB);
      expect(watches.historyBytes).toBeLessThanOrEqual(4096 * KiB);
      for (const stream of cluster.streamsOf(stalled)) stream.resume();
      expect(await failureOf(take(watch, 20))).toMatchObject({ code: 'COMPACTED' });
    },
  );
});

scenario(
  'a connection has 200,000 watches, and no more',
  { ...ONCE, size: 1 },
  async ({ world, leader }) => {
    const refusals = [];
    const onMessage = ([, list]) => {
      const input = new Reader(list);
      if (input.arrayLength() === 4 && input.uint() === 3)
        refusals.push([input.arrayLength(), input.uint(), input.string()]);
    };
    const connection = await leader.replica.dial('', { onMessage, onDrain() {}, onClose() {} });
    const list = new Writer();
    for (let id = 1; id <= 200_001; id++) {
      list.uint(id);
      list.bin('');
      list.nil();
      list.bigint(0n);
      if (id % 4000 === 0 || id > 200_000) connection.send(['watch', list.take()]);
    }
    await world.sleep(10);
    expect(refusals).toEqual([[1, 200_001, 'TOO_MANY_WATCHES']]);
    expect(leader.replica.stats().watches.count).toBe(200_000);
  },
);

scenario(
  'an event that very many ranges overlap ends their watches, and spares others',
  { ...ONCE, size: 1, storeBytes: 64 * KiB * KiB },
  async ({ client }) => {
    const watches = Array.from({ length: 1000 }, (_, i) =>
      client.watch({ from: `a${i}`, to: 'c' }),
    );
    const other = client.watch({ key: 'other' });
    await client.txn({
      commands: Array.from({ length: 3000 }, (_, i) => ({ op: 'put', key: `b${i}`, value: '' })),
    });
    expect(await failureOf(watches[0].next())).toMatchObject({ code: 'COMPACTED' });
    await client.put('other', 'seen');
    expect(await next(other)).toBe('other=seen');
  },
);
