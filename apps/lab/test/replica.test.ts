import { PsmrError, Reader, Writer } from '@psmr/core';
import { writeCommand } from '@psmr/kvstore/commands';
import { MachineClient } from '@psmr/sdk';
import { describe, expect } from 'vitest';
import { addressOf } from '../src/sim/network/network.js';
import { Process } from '../src/sim/process.js';
import { count, failureOf, fill, read, scenario } from './scenario.js';

const encode = (command) => {
  const out = new Writer();
  writeCommand(out, command);
  return out.take();
};

/** Sends bytes as they are, as a read or a write. */
function rawClient({ world, cluster }) {
  const runtime = new Process(world);
  const options = { cluster: addressOf(1), runtime, dial: cluster.network.dial(runtime) };
  return new MachineClient(options, {
    write: (out, { bytes }) => out.raw(bytes),
    isReadOnly: ({ asRead = false }) => asRead,
    read: (_, reply) => Buffer.from(reply.rest()),
  });
}

describe('reads', () => {
  scenario('write nothing to any disk', { seeds: 1 }, async ({ world, cluster, client }) => {
    await client.put('key', 'value');
    await world.sleep(1000);
    const operations = [];
    for (const { disk } of cluster.hosts) disk.watch((operation) => operations.push(operation));
    for (let i = 0; i < 20; i++) expect(await read(cluster.client(), 'key')).toBe('value');
    // Replicas measure their free space all the time, which counts as a listing.
    expect(operations.filter((operation) => operation !== 'list')).toEqual([]);
  });

  scenario(
    'run just where they were issued among writes',
    { workMsMax: 10 },
    async ({ world, client }) => {
      const reads = [];
      for (let i = 0; i < 50; i++) {
        reads.push(read(client, 'count'));
        if (world.random.chance(0.5)) await world.sleep(world.random.between(0, 2));
        void client.incr('count');
      }
      expect((await Promise.all(reads)).map((value) => Number(value ?? 0))).toEqual([
        ...Array(50).keys(),
      ]);
    },
  );
});

describe('bad commands', () => {
  scenario(
    'get an error, change nothing, and hold up nothing behind them',
    { seeds: 1 },
    async (scene) => {
      const raw = rawClient(scene);
      const put = encode({ op: 'put', key: 'key', value: 'value' });
      const [junk, smuggled, costly] = await Promise.all([
        failureOf(raw.execute({ bytes: Buffer.from([0x92, 0x63]) })),
        failureOf(raw.execute({ bytes: put, asRead: true })),
        failureOf(raw.execute({ bytes: encode({ op: 'cost', command: { op: 'del', key: 'a' } }) })),
        raw.execute({ bytes: encode({ op: 'put', key: 'after', value: 'value' }) }),
      ]);
      expect([junk.code, smuggled.code, costly.code]).toEqual([
        'MALFORMED',
        'BAD_COMMAND',
        'BENCH_COMMANDS_OFF',
      ]);
      expect([junk.outcome, smuggled.outcome]).toEqual(['not-applied', 'not-applied']);
      await scene.cluster.settled();
      expect(scene.cluster.hosts.map((host) => scene.cluster.report(host).keys)).toEqual([1, 1, 1]);
    },
  );
});

describe('a write that the leader finds only to read', () => {
  const probe = encode({ op: 'del', key: 'probe' });
  const replaceProbe = (cluster, command) => {
    for (const { machine } of cluster.hosts) {
      machine.admit = (input) => (probe.equals(input.rest()) ? encode(command) : undefined);
    }
  };
  const asText = (reply) => new Reader(reply).binCopy().toString();

  scenario('is not logged, and later writes still follow on', { seeds: 1 }, async (scene) => {
    const { cluster, client, leader } = scene;
    const raw = rawClient(scene);
    await raw.execute({ bytes: encode({ op: 'put', key: 'key', value: 'first' }) });
    replaceProbe(cluster, { op: 'get', key: 'key' });
    const { commitIndex } = cluster.report(leader);
    expect(asText(await raw.execute({ bytes: probe }))).toBe('first');
    expect(cluster.report(leader).commitIndex).toBe(commitIndex);
    const reading = raw.execute({ bytes: probe });
    await scene.world.sleep(0.1);
    await raw.execute({ bytes: encode({ op: 'put', key: 'key', value: 'second' }) });
    expect([asText(await reading), await read(client, 'key')]).toEqual(['first', 'second']);
  });

  for (const [name, retriedAs, check] of [
    [
      'is read again when retried',
      { op: 'get', key: 'key' },
      async (reply) => expect(asText(await reply)).toBe('value'),
    ],
    [
      'is refused, not acknowledged, if the retry would write',
      { op: 'incr', key: 'count' },
      async (reply) =>
        expect(await failureOf(reply)).toMatchObject({ code: 'CHANGED', outcome: 'not-applied' }),
    ],
  ]) {
    scenario(name, { seeds: 2 }, async (scene) => {
      const { world, cluster, client } = scene;
      const raw = rawClient(scene);
      await raw.execute({ bytes: encode({ op: 'put', key: 'key', value: 'value' }) });
      replaceProbe(cluster, { op: 'get', key: 'key' });
      for (const stream of cluster.network.streams()) stream.mute = true;
      const reply = raw.execute({ bytes: probe });
      const later = raw.execute({ bytes: encode({ op: 'put', key: 'other', value: 'value' }) });
      await world.sleep(100);
      replaceProbe(cluster, retriedAs);
      await Promise.all([check(reply), later]);
      expect(await read(client, 'count')).toBeUndefined();
    });
  }
});

describe('sessions', () => {
  scenario(
    'age by log time, and a client opens another unnoticed',
    { replica: { sessions: { idleMs: 5000 } } },
    async ({ world, cluster, client, leader }) => {
      await client.incr('count');
      await world.sleep(60_000);
      expect(leader.replica.stats().sessions).toBe(1);
      await cluster.client().put('time', 'moves');
      expect(leader.replica.stats().sessions).toBe(1);
      expect(await Promise.all([client.incr('count'), read(client, 'count')])).toEqual([2n, '2']);
    },
  );

  scenario(
    'are bounded, and a retry that outlives one is unknown, not repeated',
    { replica: { sessions: { countMax: 2 } } },
    async ({ world, cluster, client, leader }) => {
      await client.incr('count');
      for (const stream of cluster.network.streams()) stream.mute = true;
      const retried = failureOf(client.incr('count'));
      await world.sleep(50);
      for (let i = 0; i < 5; i++) await cluster.client().put('key', 'value');
      expect(leader.replica.stats().sessions).toBe(2);
      expect(await retried).toMatchObject({ code: 'SESSION_EXPIRED', outcome: 'unknown' });
      expect(await read(client, 'count')).toBe('2');
    },
  );

  scenario(
    'end when their client closes, which first drains',
    { seeds: 1 },
    async ({ world, cluster, client, leader }) => {
      const writing = client.put('key', 'value');
      await client.close();
      await writing;
      expect(await failureOf(client.get('key'))).toMatchObject({ code: 'CLOSED' });
      await world.sleep(100);
      expect(leader.replica.stats().sessions).toBe(0);
      expect(await read(cluster.client(), 'key')).toBe('value');
    },
  );
});

describe('a client', () => {
  scenario('finds the leader from any one address', { seeds: 1 }, async ({ cluster }) => {
    for (const host of cluster.hosts) await cluster.client(1000, [host]).incr('count');
    expect(await read(cluster.client(), 'count')).toBe('3');
  });

  scenario(
    'can abort, and says whether the write may have gone',
    { seeds: 1 },
    async ({ world, client }) => {
      await client.put('warm', 'up');
      const [early, late] = [new AbortController(), new AbortController()];
      const failures = Promise.all(
        [early, late].map(({ signal }) => failureOf(client.incr('count', 1, { signal }))),
      );
      early.abort();
      await world.sleep(0.06);
      late.abort();
      expect((await failures).map(({ outcome }) => outcome)).toEqual(['not-applied', 'unknown']);
      expect(await client.incr('count')).toBe(2n);
    },
  );

  scenario(
    'is refused at once, and may retry, when it asks more than the cluster does',
    { seeds: 1, size: 1, workMsMax: 20, replica: { inline: false } },
    async ({ world, client }) => {
      const codes = new Map();
      const note = (code) => codes.set(code, (codes.get(code) ?? 0) + 1);
      for (let i = 0; i < 60 && !codes.has('OVERLOADED not-applied'); i++) {
        for (let j = 0; j < 300; j++)
          client.incr('hot').catch(({ code, outcome }) => note(`${code} ${outcome}`));
        await world.sleep(100);
      }
      expect([...codes.keys()]).toEqual(['OVERLOADED not-applied']);
    },
  );

  scenario(
    'keeps its cluster when a removed replica comes back with stale members',
    { seeds: 6 },
    async ({ world, cluster, client }) => {
      const [ghost, ...rest] = [...cluster.hosts];
      ghost.kill();
      await client.removeMember(ghost.id);
      for (const [i, old] of rest.entries()) {
        for (const id of [10 + i, 20 + i]) {
          await client.addMember(id, addressOf(id));
          await cluster.addHost(
            id,
            cluster.report(await cluster.until('a leader', () => cluster.leader)).membership,
          );
          await world.sleep(500);
        }
        await client.removeMember(old.id);
      }
      await world.sleep(3000);
      ghost.start();
      await world.sleep(500);
      cluster.leader.kill();
      expect(await client.incr('count')).toBe(1n);
    },
  );

  scenario(
    'is not told "not applied" of a change that an earlier leader may have proposed',
    { size: 5, seeds: 1 },
    async ({ world, cluster, client, leader, followers }) => {
      await client.connect();
      cluster.network.filter = (from, _to, { values }) => from !== leader.id || !values?.length;
      const removing = failureOf(client.removeMember(followers[0].id));
      await world.sleep(30);
      leader.kill();
      followers[1].kill();
      expect(await removing).toMatchObject({ code: 'MEMBERSHIP', outcome: 'unknown' });
    },
  );

  scenario(
    'can take a backup after abandoning one',
    { seeds: 1 },
    async ({ cluster, client, leader }) => {
      await fill(client, 5);
      const abandoned = await client.backup();
      const backup = await client.backup();
      expect(await failureOf(abandoned.chunks[Symbol.asyncIterator]().next())).toMatchObject({
        code: 'BACKUP',
      });
      let chunks = 0;
      for await (const _ of backup.chunks) chunks++;
      expect([backup.digest, chunks > 2]).toEqual([cluster.report(leader).digest, true]);
    },
  );
});

describe('a replica', () => {
  scenario(
    'whose state machine crashes stops, and recovers from its log',
    { seeds: 1 },
    async ({ cluster, client, followers: [faulty] }) => {
      faulty.expectedCodes.add('CRASH');
      faulty.machine.execute = () => {
        throw new PsmrError('CRASH', 'a bug');
      };
      await client.put('key', 'value');
      expect((await cluster.until('it stops', () => faulty.failure)).code).toBe('CRASH');
      faulty.start();
      await cluster.settled();
      expect(cluster.report(faulty).keys).toBe(1);
    },
  );

  scenario(
    'that is asked for a snapshot before it has applied anything goes on',
    { seeds: 1 },
    async ({ cluster, client, followers: [fresh] }) => {
      fresh.kill();
      await fresh.repair();
      cluster.isolate(fresh);
      fresh.start();
      (await cluster.until('it is up', () => fresh.replica)).snapshot();
      await client.put('key', 'value');
      cluster.network.heal();
      await cluster.settled();
      expect(cluster.report(fresh).keys).toBe(1);
    },
  );

  scenario(
    'stops at once when a sync fails with no write waiting for it',
    { seeds: 1, size: 1 },
    async ({ cluster, client, leader }) => {
      await client.put('key', 'value');
      leader.expectedCodes.add('DISK_FAILED');
      leader.disk.failNextSync();
      expect((await cluster.until('it stops', () => leader.failure, 500)).code).toBe('DISK_FAILED');
    },
  );

  scenario(
    'that has diverged says so and stops, while the others serve on',
    {},
    async ({ cluster, client, seed }) => {
      await fill(client, 3);
      await cluster.settled();
      const odd = cluster.hosts[seed % 3];
      odd.expectedCodes.add('DIVERGED');
      const stray = new Reader(encode({ op: 'put', key: 'stray', value: 'value' }));
      odd.machine.execute(stray, new Writer(), { timeMs: 0, slot: 0, offset: 0 });
      const stop = seed > 3 && count(client);
      expect((await cluster.until('it stops', () => odd.failure, 3000)).message).toMatch(
        /diverged.*repair/,
      );
      if (stop) await stop();
      expect(await read(client, 'stray')).toBeUndefined();
      expect(cluster.others(odd).every((host) => host.running)).toBe(true);
    },
  );

  scenario(
    'that cannot run a logged command stops rather than skip it',
    { seeds: 1 },
    async ({ cluster, client, followers: [old] }) => {
      old.expectedCodes.add('TOO_NEW');
      const access = old.machine.access.bind(old.machine);
      old.machine.access = (command, set) => access(command.focus(command, 0, 0), set);
      await client.put('key', 'value');
      expect((await cluster.until('it stops', () => old.failure)).message).toMatch(/upgrade/);
    },
  );

  scenario(
    'that closes hands over, so that clients see no error and no election timeout',
    {},
    async ({ world, cluster, client, leader }) => {
      const stop = count(client);
      await world.sleep(100);
      const startMs = world.nowMs;
      await leader.replica.close();
      await client.put('key', 'value');
      expect(world.nowMs - startMs).toBeLessThan(300);
      const acknowledged = await stop();
      expect(await read(cluster.client(), 'count')).toBe(`${acknowledged}`);
    },
  );
});
