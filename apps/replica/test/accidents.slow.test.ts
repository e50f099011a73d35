// What operators do by accident, done to the real programs. To see how the release fails these, set
// PSMR_LAB_BUILD=release.

import { cp, readdir, rename, rm, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, onTestFinished, test } from 'vitest';
import {
  expectOneDigest,
  freePorts,
  freshPath,
  LIGHT,
  LocalCluster,
  logged,
  until,
  Volume,
} from './harness.js';

const MiB = 1024 * 1024;
const DAY_MS = 24 * 3600 * 1000;
const canMount = await Volume.isSupported();

async function started(options = {}) {
  const cluster = await LocalCluster.start({ args: LIGHT, ...options });
  onTestFinished(() => cluster.stop());
  return cluster;
}

async function restartAll(cluster) {
  await Promise.all(cluster.ids.map((id) => cluster.kill(id)));
  for (const id of cluster.ids) cluster.launch(id);
}

const ballotOf = async (cluster) => Math.max(...(await cluster.status()).map((one) => one.ballot));

async function alertsOf(cluster, code) {
  const alerts = (await cluster.status()).flatMap(({ alerts }) => alerts);
  return alerts.filter((alert) => alert.code === code);
}

/** Resolves with its message, once some replica raises it. */
async function alerted(cluster, code) {
  const raised = async () => (await alertsOf(cluster, code))[0];
  return (await until(`${code} is raised`, raised)).message;
}

const cleared = (cluster, code) =>
  until(`${code} is cleared`, async () => (await alertsOf(cluster, code)).length === 0, 20_000);

describe('slow links', () => {
  /** Returns a function that tells the most that any link has carried since. */
  function throttle(cluster, bitsPerSecond) {
    for (const link of cluster.links) Object.assign(link, { bitsPerSecond, carriedBytes: 0 });
    return () => Math.max(...cluster.links.map(({ carriedBytes }) => carriedBytes));
  }

  test('a value that takes longer than an election timeout is sent once, by one leader', async () => {
    const cluster = await started({ proxied: true });
    const ballot = await ballotOf(cluster);
    const carriedBytes = throttle(cluster, 25e6);
    await cluster.client({ timeoutMs: 20_000 }).put('large', Buffer.alloc(4 * MiB));
    await expectOneDigest(cluster);
    expect(await ballotOf(cluster)).toBe(ballot);
    expect(carriedBytes()).toBeLessThan(5 * MiB);
  });

  test('a restart with large transactions at the end of the log ends in a leader', async () => {
    const cluster = await started({ proxied: true });
    const client = cluster.client({ timeoutMs: 20_000 });
    const value = Buffer.alloc(4 * MiB - 100, 'v');
    const put = (key) => ({ op: 'put', key, value }) as const;
    await Promise.all(['ab', 'cd'].map((keys) => client.txn({ commands: [...keys].map(put) })));
    await cluster.settled();
    const carriedBytes = throttle(cluster, 100e6);
    await restartAll(cluster);
    await client.put('after', 'the restart');
    expect(value.equals(await client.get('d'))).toBe(true);
    await expectOneDigest(cluster);
    // A link may carry the 16 MiB once in a promise, and once more if its sender then leads.
    expect(carriedBytes()).toBeLessThan(33 * MiB);
  });
});

describe('wrong directories', () => {
  test('a restored replica and empty ones of the same name refuse each other', async () => {
    const source = await started({ size: 1 });
    for (let i = 0; i < 20; i++) await source.client().put('restored', 'from the backup');
    const backup = freshPath();
    await source.command('backup', backup).output();

    const cluster = await LocalCluster.prepare({ args: LIGHT });
    onTestFinished(() => cluster.stop());
    await Promise.all([cluster.found(1, backup), cluster.found(2), cluster.found(3)]);
    for (const id of [2, 3]) cluster.launch(id);
    const client = cluster.client({ timeoutMs: 20_000 });
    await client.put('acknowledged', 'yes');
    await logged(cluster.launch(1), 'listening');
    const leader = await cluster.leader();
    await cluster.kill(leader);
    // Time for the two that are left to elect a leader, if they were willing to.
    await sleep(2500);
    cluster.launch(leader);

    expect(await client.get('restored')).toBeUndefined();
    expect(`${await client.get('acknowledged')}`).toBe('yes');
    expect(await alerted(cluster, 'DIFFERENT_ORIGIN')).toMatch(/restore/);
    for (const id of cluster.ids) await logged(cluster.program(id), 'DIFFERENT_ORIGIN');
  });

  test('a follower on an older copy of its directory votes only once it has refilled', async () => {
    const cluster = await started({ proxied: true });
    const client = cluster.client();
    const leader = await cluster.leader();
    const follower = cluster.ids.find((id) => id !== leader);
    const [data, copy] = [cluster.data(follower), freshPath()];
    await cluster.kill(follower, 'SIGTERM');
    await cp(data, copy, { recursive: true });
    cluster.launch(follower);
    for (let i = 0; i < 8; i++) await client.put(`later:${i}`, Buffer.alloc(MiB / 2));
    const digest = await expectOneDigest(cluster);

    await cluster.kill(follower, 'SIGTERM');
    await rm(data, { recursive: true });
    await rename(copy, data);
    // The refill would take half a minute, so the test sees the follower in the middle of it.
    for (const id of cluster.ids) cluster.link(id, follower).bitsPerSecond = 1e6;
    cluster.launch(follower);
    const repairing = async () => (await cluster.status())[follower - 1].repairing;
    await until('the follower knows that it has lost votes', repairing, 20_000);
    expect(cluster.program(follower).stderr).toContain('OLD_DIRECTORY');
    await cluster.kill(await cluster.leader());
    await sleep(2500);
    expect((await cluster.status()).map(({ role }) => role)).not.toContain('leader');

    cluster.heal();
    for (const id of cluster.ids) if (!cluster.program(id).alive) cluster.launch(id);
    expect(await expectOneDigest(cluster)).toBe(digest);
    await cluster.kill(cluster.ids.find((id) => id !== follower));
    await client.put('served', 'with its vote');
  });
});

describe('disks', () => {
  const value = Buffer.alloc(MiB / 2, 'v');
  const keys = (count) => Array.from({ length: count }, (_, i) => `key:${i}`);

  test.runIf(canMount)(
    'full ones refuse growth, serve reads and deletes, and recover',
    async () => {
      const cluster = await started({ diskBytes: 200 * MiB });
      const client = cluster.client({ timeoutMs: 20_000 });
      let stored = 0;
      const fill = async () => {
        for (; stored < 400; stored++) await client.put(`key:${stored}`, value);
      };
      await expect(fill()).rejects.toMatchObject({ code: 'DISK_FULL', outcome: 'not-applied' });
      expect(stored * value.length).toBeGreaterThan(20 * MiB);
      expect(cluster.ids.filter((id) => !cluster.program(id).alive)).toEqual([]);

      await restartAll(cluster);
      expect(value.equals(await client.get(`key:${stored - 1}`))).toBe(true);
      expect(await Promise.all(keys(stored).map((key) => client.del(key)))).not.toContain(false);
      const write = (key) => client.put(key, value).then(() => true, isDiskFull);
      for (const key of keys(20)) await until('there is room again', () => write(key));
      await expectOneDigest(cluster);
    },
  );

  test('deleting the data shrinks the directory, and the memory of a restart', async () => {
    const cluster = await started({ size: 1 });
    const client = cluster.client();
    const emptyBytes = cluster.program(1).memoryBytes('peak');
    for (const key of keys(320)) await client.put(key, value);
    expect(await sizeOf(cluster.data(1))).toBeGreaterThan(160 * MiB);
    await Promise.all(keys(320).map((key) => client.del(key)));
    const shrunk = async () => (await sizeOf(cluster.data(1))) < 80 * MiB;
    await until('the directory has shrunk', shrunk, 30_000);

    await restartAll(cluster);
    expect(await cluster.settled()).toMatchObject([{ keys: 0 }]);
    const grownBytes = cluster.program(1).memoryBytes('peak') - emptyBytes;
    if (process.platform === 'linux') expect(grownBytes).toBeLessThan(64 * MiB);
  });
});

describe('clocks', () => {
  /** A running replica distrusts a sudden jump for a while, but one that starts cannot see it. */
  async function restartWithClocksAhead(cluster, offsetMs) {
    for (const id of cluster.ids) cluster.host(id).clock.setOffset(offsetMs);
    await restartAll(cluster);
  }

  async function expectExpiry(client) {
    await client.put('brief', 'soon gone', { ttlMs: 200 });
    await until('a new key expires', async () => !(await client.get('brief')), 10_000);
  }

  test('a leader whose clock is a year ahead expires nothing early, and is named', async () => {
    const cluster = await started({ clocks: true });
    const client = cluster.client();
    await client.put('lasting', 'a month', { ttlMs: 30 * DAY_MS });
    const leader = await cluster.leader();
    cluster.host(leader).clock.setOffset(365 * DAY_MS);
    await client.put('written', 'meanwhile');
    expect(`${await client.get('lasting')}`).toBe('a month');
    expect(await alerted(cluster, 'CLOCK_WRONG')).toContain(`replica ${leader}`);
    await expectExpiry(client);

    cluster.host(leader).clock.setOffset(0);
    await cleared(cluster, 'CLOCK_WRONG');
    await expectExpiry(client);
    expect(`${await client.get('lasting')}`).toBe('a month');
  });

  test('after every clock was ahead keys still expire, and the time can be set back', async () => {
    const cluster = await started({ clocks: true });
    const client = cluster.client();
    await client.put('witness', 'of the jump', { ttlMs: DAY_MS });
    await restartWithClocksAhead(cluster, 365 * DAY_MS);
    await until('the log time has run ahead', async () => !(await client.get('witness')));
    for (const id of cluster.ids) cluster.host(id).clock.setOffset(0);
    await client.put('lasting', 'a month', { ttlMs: 30 * DAY_MS });
    await expectExpiry(client);

    expect(await alerted(cluster, 'LOG_TIME_AHEAD')).toContain('clock reset');
    await cluster.command('clock', 'reset').output();
    await cleared(cluster, 'LOG_TIME_AHEAD');
    await expectExpiry(client);
    expect(`${await client.get('lasting')}`).toBe('a month');
    // Its deadline has moved back with the time: it is now a month away, not thirteen.
    await restartWithClocksAhead(cluster, 31 * DAY_MS);
    await until('the lasting key expires', async () => !(await client.get('lasting')));
    await expectOneDigest(cluster);
  });
});

test('the event-loop lag of an idle replica leaves out the interval between samples', async () => {
  const port = await freePorts();
  const cluster = await started({ size: 1, args: [...LIGHT, '--http-port', `${port}`] });
  await logged(cluster.program(1), 'listening');
  const lagSeconds = async (statistic) => {
    const url = `http://127.0.0.1:${port}/metrics`;
    const text = await (await fetch(url, { signal: AbortSignal.timeout(10_000) })).text();
    return Number(new RegExp(`^nodejs_eventloop_lag_${statistic}_seconds (.*)`, 'm').exec(text)[1]);
  };
  await sleep(1000);
  expect(await lagSeconds('p50')).toBeLessThan(0.05);

  // A real stall still shows.
  await sleep(300);
  cluster.program(1).process.kill('SIGSTOP');
  await sleep(500);
  cluster.program(1).process.kill('SIGCONT');
  await sleep(300);
  expect(await lagSeconds('max')).toBeGreaterThan(0.3);
});

function isDiskFull(error) {
  expect(error).toMatchObject({ code: 'DISK_FULL' });
  return false;
}

/** A file may go between the listing and the look at it. */
async function sizeOf(directory) {
  const sizeOfFile = (name) =>
    stat(join(directory, name)).then(
      ({ size }) => size,
      () => 0,
    );
  const sizes = await Promise.all((await readdir(directory)).map(sizeOfFile));
  return sizes.reduce((sum, size) => sum + size, 0);
}
