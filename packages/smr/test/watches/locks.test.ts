import { lockKey } from '@psmr/sdk';
import { describe, expect } from 'vitest';
import { failureOf, read, scenario } from '../support/simulator.js';

const ONCE = { seeds: 1 };
const keysOf = (host) => host.replica.status().keys;

describe('held keys', () => {
  scenario(
    'share their renewals, which make no events',
    ONCE,
    async ({ world, cluster, client, leader }) => {
      const owner = cluster.client();
      const holds = await Promise.all(
        Array.from({ length: 50 }, (_, i) => owner.hold(`k${i}`, 'v', { ttlMs: 1000 })),
      );
      const watch = client.watch({ prefix: 'k' });
      const [{ revision }, { commitIndex }] = [await client.entry('k0'), leader.replica.status()];
      await world.sleep(4000);
      expect(leader.replica.status().commitIndex - commitIndex).toBeLessThan(30);
      expect((await client.entry('k0')).revision).toBe(revision);
      await holds[7].release();
      expect((await watch.next()).value.changes).toEqual([
        { key: Buffer.from('k7'), value: undefined },
      ]);
      owner.destroy();
      expect(holds.every(({ signal }) => signal.aborted)).toBe(true);
      await world.sleep(1500);
      expect(keysOf(leader)).toBe(0);
    },
  );

  scenario(
    "are lost to another's write, which a release then leaves alone",
    ONCE,
    async ({ world, cluster, client }) => {
      const hold = await client.hold('k', 'mine', { ttlMs: 1000 });
      await cluster.client().put('k', 'theirs');
      await world.sleep(300);
      expect(hold.signal.reason).toMatchObject({ code: 'LOST' });
      await hold.release();
      await world.sleep(2000);
      expect(await read(client, 'k')).toBe('theirs');
    },
  );
});

describe('a lock', () => {
  scenario(
    'goes to its waiters in turn, and wakes only the next',
    ONCE,
    async ({ world, cluster, client, leader }) => {
      const locks = [await client.lock('a', { value: 'first' })];
      await client.lock('a/b');
      const order = [];
      for (let i = 0; i < 5; i++) {
        void cluster
          .client()
          .lock('a')
          .then((lock) => order.push(i) + locks.push(lock));
        await world.sleep(50);
      }
      expect(await client.holder('a')).toEqual({
        token: locks[0].token,
        value: Buffer.from('first'),
      });
      expect(locks[0].key).toBe(lockKey('a', locks[0].token));
      for (let i = 0; i < 5; i++) {
        const { submitted } = leader.replica.stats().executor;
        await locks[i].release();
        await world.sleep(50);
        expect(leader.replica.stats().executor.submitted - submitted).toBeLessThanOrEqual(2);
        expect(order).toEqual([0, 1, 2, 3, 4].slice(0, i + 1));
        expect(locks[i + 1].token).toBeGreaterThan(locks[i].token);
      }
    },
  );

  scenario(
    'keeps nothing of a waiter that gives up, aborts, closes or dies',
    ONCE,
    async ({ world, cluster, client, leader }) => {
      const lock = await client.lock('a');
      const [aborting, closing, dying] = [
        new AbortController(),
        cluster.client(),
        cluster.client(),
      ];
      const failures = [
        client.lock('a', { waitMs: 0 }),
        client.lock('a', { waitMs: 200 }),
        client.lock('a', { signal: aborting.signal }),
        closing.lock('a'),
        dying.lock('a', { ttlMs: 500 }),
      ].map(failureOf);
      await world.sleep(100);
      const last = cluster.client().lock('a');
      await world.sleep(200);
      aborting.abort();
      dying.destroy();
      await closing.close();
      expect((await Promise.all(failures)).map(({ code }) => code)).toEqual([
        'LOCK_BUSY',
        'LOCK_BUSY',
        'ABORTED',
        'CLOSED',
        'CLOSED',
      ]);
      await world.sleep(1000);
      expect(keysOf(leader)).toBe(2);
      expect((await client.holder('a')).token).toBe(lock.token);
      await lock.release();
      await (await last).release();
      expect(keysOf(leader)).toBe(0);
    },
  );

  scenario(
    'outlasts an outage that is just shorter than its time to live',
    { seeds: 3 },
    async ({ world, cluster, client }) => {
      const lock = await client.lock('a', { ttlMs: 4000 });
      await world.sleep(world.random.between(2000, 4000));
      for (const host of cluster.hosts) host.powerCut();
      await world.sleep(2800);
      for (const host of cluster.hosts) host.start();
      await world.sleep(8000);
      expect(lock.signal.aborted).toBe(false);
      expect((await client.holder('a')).token).toBe(lock.token);
    },
  );

  for (const [what, leapMs] of [
    ['no leap', 0],
    ['a leap of a second', 900],
    ['a leap of an hour', 3_600_000],
  ]) {
    scenario(
      `aborts its signal before another has it, with ${what} in log time`,
      { seeds: 2 },
      async ({ world, cluster, client }) => {
        const lock = await client.lock('a', { ttlMs: 3000 });
        const next = cluster
          .client()
          .lock('a')
          .then(() => lock.signal.aborted);
        await world.sleep(1000);
        client.renewer.submit = () => new Promise(() => {});
        for (const host of cluster.hosts) {
          host.jumpClock(leapMs);
          // A replica that runs would doubt so large a jump.
          if (leapMs > 1000) host.kill();
          host.start();
        }
        expect(await next).toBe(true);
      },
    );
  }

  scenario(
    'with a long time to live outlasts an outage of many timeouts',
    ONCE,
    async ({ world, cluster }) => {
      const lock = await cluster.client(1000).lock('a', { ttlMs: 10_000 });
      await world.sleep(1900);
      for (const host of cluster.hosts) host.powerCut();
      await world.sleep(9200);
      for (const host of cluster.hosts) host.start();
      await world.sleep(2000);
      expect(lock.signal.aborted).toBe(false);
    },
  );

  scenario(
    'with a short one outlasts a leader that falls silent',
    { seeds: 3, replica: { paxos: { electionTicks: 4 } } },
    async ({ world, client, leader }) => {
      const lock = await client.lock('a', { ttlMs: 800 });
      await world.sleep(world.random.between(500, 700));
      leader.process.pause();
      await world.sleep(3000);
      expect(lock.signal.aborted).toBe(false);
    },
  );

  scenario(
    'that is asked for as its client closes leaves no key',
    ONCE,
    async ({ client, leader }) => {
      const failures = [client.lock('a'), client.hold('k', 'v')].map(failureOf);
      await client.close();
      expect(await Promise.all(failures)).toMatchObject([{ code: 'CLOSED' }, { code: 'CLOSED' }]);
      expect(keysOf(leader)).toBe(0);
    },
  );

  scenario('can be aborted while the cluster is down', ONCE, async ({ world, cluster, client }) => {
    const [aborting, startMs] = [new AbortController(), world.nowMs];
    for (const host of cluster.hosts) host.powerCut();
    const failure = failureOf(client.lock('a', { signal: aborting.signal }));
    aborting.abort();
    expect(await failure).toMatchObject({ code: 'ABORTED' });
    expect(world.nowMs - startMs).toBeLessThan(200);
  });

  scenario('refuses bad arguments', { ...ONCE, size: 1 }, async ({ client, leader }) => {
    for (const args of [
      [''],
      [5],
      ['a', { ttlMs: 1 }],
      ['a', { ttlMs: '5s' }],
      ['a', { waitMs: -1 }],
      ['a', { value: 5 }],
    ]) {
      expect(await failureOf(client.lock(...args))).toMatchObject({ code: 'MALFORMED' });
    }
    expect(keysOf(leader)).toBe(0);
  });
});
