import { existsSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import {
  expectOneDigest,
  expectRefusal,
  founding,
  freshPath,
  LIGHT,
  LocalCluster,
  runReplica,
  underLoad,
  until,
} from './harness.js';

// These tests follow one cluster through its life, so their order matters.
let cluster: LocalCluster;
beforeAll(async () => {
  cluster = await LocalCluster.start({ args: [...LIGHT, '--snapshot-every', '500'] });
});
afterAll(() => cluster.stop());

async function followers() {
  const leader = await cluster.leader();
  return cluster.ids.filter((id) => id !== leader);
}

test('hand-overs and a rolling restart are invisible to clients', async () => {
  await underLoad(cluster, async (progress) => {
    for (const id of [1, 2, 3]) {
      expect(await cluster.command('leader', `${id}`).output()).toBe(`replica ${id} leads\n`);
      expect(await cluster.leader()).toBe(id);
      const { code, stderr } = await cluster.kill(id, 'SIGTERM');
      expect(code).toBe(0);
      // It saw its successor before it went.
      expect(stderr.slice(stderr.lastIndexOf('"leading"'))).toMatch(/"following".*"stopped"/s);
      await progress();
      cluster.launch(id);
      await caughtUp(id);
    }
  });
});

test('every founding replica, as leader or follower, is replaced under load', async () => {
  await underLoad(cluster, async (progress) => {
    for (const id of [1, 2, 3]) {
      await cluster.add(id + 3);
      await caughtUp(id + 3);
      await cluster.client().transferLeadership(id === 2 ? 4 : id);
      const leaving = cluster.program(id);
      await cluster.command('member', 'remove', `${id}`).output();
      expect(await leaving.ended).toMatchObject({
        code: 0,
        stderr: expect.stringContaining('has been removed'),
      });
      await cluster.remove(id);
      await progress();
    }
  });
  expect((await cluster.status()).map(({ id }) => id)).toEqual([4, 5, 6]);
});

/** Under load a follower is never quite level, so it need only pass where the leader once was. */
async function caughtUp(id) {
  const target = Math.max(...(await cluster.status()).map(({ commitIndex }) => commitIndex ?? 0));
  await until(`replica ${id} follows`, async () =>
    (await cluster.status()).some(
      (it) => it.id === id && it.role === 'follower' && it.commitIndex > target,
    ),
  );
}

test('a removed id never returns, and join takes only a waiting learner', async () => {
  const client = cluster.client();
  await expect(client.addMember(1, '127.0.0.1:1')).rejects.toThrow('was removed');
  await expect(client.addMember(9, cluster.address(4))).rejects.toThrow('already a member');
  await expect(client.transferLeadership(1)).rejects.toThrow('not a voter');
  const data = freshPath();
  const joinAs = (id) =>
    runReplica(['join', '--data', data, '--id', id, '--cluster', cluster.address(4)]);
  await Promise.all([
    expectRefusal(joinAs(1), /needs a new id/),
    expectRefusal(joinAs(5), /needs a new id/),
    expectRefusal(joinAs(9), /member add 9/),
  ]);
  expect(existsSync(data)).toBe(false);
});

test('a flipped bit is refused, and after a repair the replica refills', async () => {
  const [id] = await followers();
  const data = cluster.data(id);
  await cluster.kill(id, 'SIGTERM');
  const sound = JSON.parse(await runReplica(['inspect', '--data', data]).output());
  expect(sound).toMatchObject({ identity: { id }, problems: [] });

  const path = join(data, sound.snapshot.file);
  const bytes = readFileSync(path);
  bytes[bytes.length >> 1] ^= 4;
  writeFileSync(path, bytes);
  await expectRefusal(cluster.launch(id), /psmr-replica repair/);
  const inspection = await runReplica(['inspect', '--data', data]).ended;
  expect(inspection.code).toBe(1);
  expect(JSON.parse(inspection.stdout).problems).toEqual([expect.stringContaining('snapshot')]);

  await runReplica(['repair', '--data', data]).output();
  expect(readdirSync(data)).toContain('damaged-1');
  await expectRefusal(runReplica(['salvage', freshPath(), '--data', data]), /not been refilled/);
  await cluster.client().put('meanwhile', 'yes');
  cluster.launch(id);
  await expectOneDigest(cluster);
});

test('a replica that lost its directory stays out, and no live voter may leave instead', async () => {
  const [lost, other] = await followers();
  const data = cluster.data(lost);
  await cluster.kill(lost);
  rmSync(data, { recursive: true });
  await expectRefusal(cluster.launch(lost), /does not exist/);

  const client = cluster.client();
  const { clusterName } = await client.status();
  const flags = founding(data, lost, [], clusterName);
  flags[flags.indexOf('--peers') + 1] = cluster.ids
    .map((id) => `${id}=${cluster.address(id)}`)
    .join();
  await runReplica(['init', ...flags]).output();
  await expectRefusal(cluster.launch(lost), /new id/);
  const { standing } = JSON.parse(await runReplica(['inspect', '--data', data]).output());
  expect(standing.promised).toBe(0);

  await expectRefusal(cluster.command('member', 'remove', `${other}`), /too few/);
  await cluster.remove(lost);
  expect(String(await client.get('meanwhile'))).toBe('yes');
});
