import { spawnSync } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { Writer } from '@psmr/core';
import { latestMembership } from '@psmr/smr';
import { initDirectory, inspectDirectory, openStorage, repairDirectory } from '@psmr/storage';
import { expect, onTestFinished, test } from 'vitest';

const REPLICA = fileURLToPath(new URL('../bin/psmr-replica.js', import.meta.url));
const MARKER = 'to be damaged';

function membershipOf(version, ...votes) {
  const members = votes.map((voter, i) => ({ id: i + 1, address: `replica-${i}:1`, voter }));
  return { version, members, removed: [] };
}

const FOUNDED = membershipOf(0, true);

/** A change of membership as the first release logs it, which every later one must read. */
function logged(membership) {
  const { version, members } = membership;
  const out = new Writer();
  const [format, kind] = [1, 1];
  for (const field of [format, kind, version]) out.uint(field);
  out.arrayHeader(members.length);
  for (const { id, address, voter } of members) {
    out.arrayHeader(3);
    out.uint(id);
    out.string(address);
    out.boolean(voter);
  }
  out.arrayHeader(0);
  const batch = out.written();
  expect(latestMembership(FOUNDED, undefined, [batch])).toEqual(membership);
  return batch;
}

const LEARNING = logged(membershipOf(2, true, false, false));
const PROMOTED = logged(membershipOf(4, true, true, true));

/** Of a replica that was founded alone, and has talked to two others. */
async function directoryWith(values, { repairing = false } = {}) {
  const folder = mkdtempSync(join(tmpdir(), 'psmr-repair-'));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  const data = join(folder, 'data');
  await initDirectory(data, { id: 1, clusterName: 'shop', membership: FOUNDED });
  if (repairing) await repairDirectory(data);
  const storage = await openStorage(data, { segmentBytes: 65536 });
  await storage.append({ standing: { promised: 1, repairing }, acceptances: [], commitIndex: 0 });
  for (const id of [2, 3]) await storage.rememberPeer(id, 'first');
  for (const [i, value] of values.entries()) {
    const acceptances = [{ ballot: 1, firstSlot: i + 1, values: [Buffer.from(value)] }];
    await storage.append({ acceptances, commitIndex: 0 });
  }
  await storage.close();
  return data;
}

async function damage(data) {
  const { segments } = await inspectDirectory(data);
  const path = join(data, segments[0].file);
  const bytes = readFileSync(path);
  bytes[bytes.indexOf(MARKER)] ^= 1;
  writeFileSync(path, bytes);
}

function repair(data) {
  const args = [REPLICA, 'repair', '--data', data];
  const { stdout, stderr } = spawnSync(process.execPath, args, { encoding: 'utf8' });
  return stdout + stderr;
}

test('repair is refused to a voter whose whole log shows only learners besides', async () => {
  expect(repair(await directoryWith([LEARNING, MARKER]))).toContain('only voter');
});

test('repair goes ahead if the damage may hide the promotion of learners', async () => {
  const data = await directoryWith([LEARNING, MARKER, PROMOTED]);
  await damage(data);
  expect(repair(data)).toContain('set aside');
});

test('repair goes ahead again for a replica that has refilled only its early history', async () => {
  expect(repair(await directoryWith([LEARNING], { repairing: true }))).toContain('set aside');
});
