// The released code here is the real one, built from the git history.

import { beforeAll, expect, onTestFinished, test } from 'vitest';
import {
  type Build,
  currentBuild,
  freePorts,
  LocalCluster,
  releasedBuild,
  until,
} from '../src/local/index.js';
import { expectOneDigest, freshPath, LIGHT, logged } from './programs.js';
import { UpgradeCluster } from './upgrade-harness.js';

const MiB = 1024 * 1024;
const SLOW = { timeout: 180_000 };

let release: Build;
beforeAll(async () => {
  release = await releasedBuild();
}, 600_000);

/** A released replica reports no level, which means 1. */
const levelsOf = async (cluster) => (await cluster.status()).map(({ level }) => level ?? 1);
const levelRises = (cluster) =>
  until('every replica is at level 2', async () => `${await levelsOf(cluster)}` === '2,2,2');

async function expectHeldBack(cluster, behind: number) {
  await expect(cluster.client().resetClock()).rejects.toMatchObject({
    outcome: 'not-applied',
    message: expect.stringContaining(`replica ${behind}`),
  });
  expect(await levelsOf(cluster)).toEqual([1, 1, 1]);
}

test.each([
  ['first', 0],
  ['last', 2],
])('no client notices an upgrade that takes the leader %s', SLOW, async (_, turn) => {
  const upgrade = await UpgradeCluster.start(release);
  const { cluster } = upgrade;
  const leader = await cluster.leader();
  const order = cluster.ids.filter((id) => id !== leader).toSpliced(turn, 0, leader);
  for (const id of order) {
    expect(await levelsOf(cluster)).toEqual([1, 1, 1]);
    await upgrade.install(id, currentBuild);
  }
  await levelRises(cluster);
  await upgrade.finish();
});

test(
  'each version leads the other and sends it a snapshot; a replica can go back',
  SLOW,
  async () => {
    const upgrade = await UpgradeCluster.start(release);
    const { cluster } = upgrade;
    const client = cluster.client();

    /** While `behind` is down, every majority needs both of the others. */
    const catchUp = async (behind: number, build: Build, leader: number) => {
      await upgrade.stop(behind);
      for (const id of [...cluster.ids.filter((id) => id !== behind), leader])
        await upgrade.lead(id);
      // This is more log than a leader keeps for a follower.
      for (let i = 0; i < 56; i++) await client.put('large', Buffer.alloc(MiB, i));
      await upgrade.snapshot(leader);
      await upgrade.resume(behind, build);
      const { stderr } = cluster.program(behind);
      expect(stderr).toMatch(new RegExp(`"from":${leader},.*fetching a snapshot`));
      expect(stderr).toContain('installed a snapshot');
    };

    await upgrade.install(1, currentBuild);
    await catchUp(2, release, 1);
    await upgrade.install(2, currentBuild);
    await catchUp(2, currentBuild, 3);
    await upgrade.lead(2);
    await upgrade.snapshot(2);
    await expectHeldBack(cluster, 3);

    await upgrade.install(2, release);
    await upgrade.lead(2);
    await upgrade.lead(1);
    // Every replica has now offered level 2 to this leader at some time, but one has taken that back.
    await upgrade.install(3, currentBuild);
    await expectHeldBack(cluster, 2);
    await upgrade.install(1, release);
    await upgrade.lead(1);
    await upgrade.finish();
  },
);

test('--max-level 1 keeps the way back open after every replica is upgraded', SLOW, async () => {
  const upgrade = await UpgradeCluster.start(release);
  const { cluster } = upgrade;
  await upgrade.install(3, currentBuild, ['--max-level', '1']);
  for (const id of [1, 2]) await upgrade.install(id, currentBuild);
  for (const id of cluster.ids) {
    await upgrade.lead(id);
    await upgrade.snapshot(id);
    await expectHeldBack(cluster, 3);
  }
  for (const id of cluster.ids) await upgrade.install(id, release);
  await upgrade.finish();
});

test('level 2 shuts out a released replica, but not its clients or backups', SLOW, async () => {
  const upgrade = await UpgradeCluster.start(release);
  const { cluster } = upgrade;
  for (const id of cluster.ids) await upgrade.install(id, currentBuild);
  await levelRises(cluster);
  await cluster.client().resetClock();

  await upgrade.snapshot(2);
  await upgrade.stop(2);
  cluster.host(2).build = release;
  const downgraded = cluster.launch(2);
  await until('the released replica stops', () => !downgraded.alive);
  const { code, stderr } = await downgraded.ended;
  expect(code).toBe(1);
  expect(stderr.trim().split('\n').at(-1)).toMatch(/cannot read .*; upgrade this replica/);
  await upgrade.resume(2, currentBuild);
  await upgrade.lead(2);
  const digest = await upgrade.finish();

  // The cluster was started with the release, so these commands are the released psmr-client's.
  const backup = freshPath();
  expect(await cluster.command('backup', backup).output()).toContain(digest);
  expect(await cluster.command('status').output()).toContain(digest);
  expect(await cluster.command('incr', 'later').output()).toBe('1\n');
  expect(await cluster.command('call', 'raise', '"later"').output()).toBe('2\n');

  const port = await freePorts();
  const args = [...LIGHT, '--resp-port', `${port}`];
  const restored = await LocalCluster.start({ build: release, size: 1, backup, args });
  onTestFinished(() => restored.stop());
  await logged(restored.program(1), 'listening');
  expect(await expectOneDigest(restored)).toBe(digest);
  await upgrade.expectContents(restored, port);
  expect(await restored.client().call('raise', 'later')).toBe(1);
});
