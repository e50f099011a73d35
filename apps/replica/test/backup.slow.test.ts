import { existsSync, mkdirSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import {
  expectOneDigest,
  expectRefusal,
  fileWith,
  founding,
  freeAddresses,
  freshPath,
  LIGHT,
  LocalCluster,
  runClient,
  runReplica,
  underLoad,
  until,
} from './harness.js';

const backup = freshPath();
const digestIn = (output) => /digest (\w+)/.exec(output)[1];
let cluster: LocalCluster;
beforeAll(async () => {
  cluster = await LocalCluster.start({ args: LIGHT });
});
afterAll(() => cluster.stop());

async function restored(file, size) {
  const copy = await LocalCluster.start({ backup: file, size, args: LIGHT });
  onTestFinished(() => copy.stop());
  return copy;
}

test('a cluster restored from a backup taken under load has its digest, and serves', async () => {
  const client = cluster.client();
  await Promise.all([1, 2, 3].map((i) => client.put(`large:${i}`, Buffer.alloc(600_000, i))));
  let digest = '';
  await underLoad(cluster, async () => {
    await client.put('before', 'yes');
    digest = digestIn(await cluster.command('backup', backup).output());
    await client.put('after', 'yes');
  });
  const copy = await restored(backup, 3);
  expect(await expectOneDigest(copy)).toBe(digest);
  const reader = copy.client();
  expect([await reader.incr('new'), `${await reader.get('before')}`]).toEqual([1n, 'yes']);
  expect(await reader.get('after')).toBeUndefined();
  await expectRefusal(cluster.command('backup', backup), /exists already/);
});

test('a cut, damaged or foreign backup is refused and leaves no directory', async () => {
  const whole = readFileSync(backup);
  const flipped = Buffer.from(whole);
  flipped[whole.length - 100] ^= 1;
  const cases = [
    [whole.subarray(0, -8), /cut short/],
    [flipped, /is damaged/],
    ['key,value\n', /not a psmr backup/],
  ];
  for (const [bytes, pattern] of cases) {
    const parent = freshPath();
    const flags = founding(join(parent, 'data'), 1, ['127.0.0.1:1']);
    await expectRefusal(runReplica(['restore', fileWith(bytes), ...flags]), pattern);
    expect(existsSync(parent)).toBe(false);
  }
});

test('a backup that is interrupted, or finds no cluster, leaves no file', async () => {
  const folder = freshPath();
  mkdirSync(folder);
  const args = ['backup', join(folder, 'backup'), '--cluster', ...(await freeAddresses(1))];
  await expectRefusal(runClient([...args, '--timeout', '200ms']), /cannot reach/);
  const waiting = runClient(args);
  await until('the backup has begun', () => readdirSync(folder).length > 0);
  await waiting.stop('SIGINT');
  await expectRefusal(waiting, /was not made/);
  expect(readdirSync(folder)).toEqual([]);
});

test('a lone survivor yields every write that it acknowledged, and no old member', async () => {
  const client = cluster.client();
  const leader = await cluster.leader();
  const [gone, survivor] = cluster.ids.filter((id) => id !== leader);
  await cluster.kill(gone);
  await cluster.remove(gone);
  await client.put('last', 'word');
  const digest = await expectOneDigest(cluster);
  await Promise.all([cluster.kill(leader), cluster.kill(survivor)]);

  const folder = freshPath();
  mkdirSync(folder);
  const file = join(folder, 'backup');
  const output = await runReplica(['salvage', file, '--data', cluster.data(survivor)]).output();
  expect(digestIn(output)).toBe(digest);
  expect(readdirSync(folder)).toEqual(['backup']);
  const copy = await restored(file, 1);
  expect(await copy.status()).toMatchObject([{ id: 1, digest }]);
  expect(String(await copy.client().get('last'))).toBe('word');
});
