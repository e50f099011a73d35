import { spawnSync } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, onTestFinished, test } from 'vitest';
import { encodeMembership } from '../../smr/src/batch.js';
import { initDirectory, inspectDirectory, openStorage, repairDirectory } from '../src/index.js';
import { accept, promise } from './support/machine.js';

const REPLICA = fileURLToPath(
  new URL('../../../apps/replica/bin/psmr-replica.js', import.meta.url),
);
const MARKER = 'to be damaged';

function membershipOf(version, ...votes) {
  const members = votes.map((voter, i) => ({ id: i + 1, address: `replica-${i}:1`, voter }));
  return { version, members, removed: [] };
}

const LEARNING = encodeMembership(membershipOf(2, true, false, false));
const PROMOTED = encodeMembership(membershipOf(4, true, true, true));

/** Of a replica that was founded alone, and has talked to two others. */
async function directoryWith(values, { repairing = false } = {}) {
  const folder = mkdtempSync(join(tmpdir(), 'psmr-repair-'));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  const data = join(folder, 'data');
  await initDirectory(data, { id: 1, clusterName: 'shop', membership: membershipOf(0, true) });
  if (repairing) await repairDirectory(data);
  const storage = await openStorage(data, { segmentBytes: 65536 });
  await storage.append(promise(1, repairing));
  for (const id of [2, 3]) await storage.rememberPeer(id, 'first');
  for (const [i, value] of values.entries()) await storage.append(accept(i + 1, [value]));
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
