import { join } from 'node:path';
import type { Directory } from '../disk/disk.js';
import { nodeDisk } from '../disk/node-disk.js';
import { holdsData, SEALS_NAME, setAsideName } from '../format/names.js';
import { createEmptyLog } from '../log/empty-log.js';
import { acquireDirectory, requireStanding } from '../recovery/acquire.js';
import { removeReserve } from '../space/reserve.js';
import { StandingFiles } from '../standing/standing-files.js';
import { readRemains, type VetOptions } from './vet.js';

/**
 * Marks the replica as repairing, then moves its log and snapshot into a subfolder, whose path it
 * returns. The promise is kept. If it is interrupted, the directory opens only after another call.
 * `vet` is not called for a replica that is already under repair, whose files hold only part of its history.
 */
export function repairDirectory(
  path: string,
  { disk = nodeDisk, vet, ...reading }: VetOptions = {},
): Promise<{ setAside: string }> {
  return acquireDirectory(disk, path, 'write', async (directory, names) => {
    const found = await requireStanding(directory, names, 'STANDING_LOST');
    if (!found.record.repairing) vet?.(await readRemains(directory, names, found, reading));
    const standing = await StandingFiles.openOffline(directory, found);
    const { lastSegment, secret } = found.record;
    const settingAside = found.record.settingAside || firstFreeFolder(names);
    await standing.update(() => ({ repairing: true, settingAside }));

    // The folder and the empty log need a little room, which a full disk has only here.
    await removeReserve(directory);
    const folder = setAsideName(settingAside);
    await moveAside(directory, names, folder);
    const manifest = await createEmptyLog(directory, lastSegment + 1, secret);
    await directory.sync();
    await standing.update(() => ({ ...manifest, settingAside: 0 }));
    await directory.close();
    return { setAside: join(path, folder) };
  });
}

function firstFreeFolder(names: readonly string[]): number {
  let count = 1;
  while (names.includes(setAsideName(count))) count++;
  return count;
}

async function moveAside(
  directory: Directory,
  names: readonly string[],
  folder: string,
): Promise<void> {
  if (!names.includes(folder)) await directory.makeFolder(folder);
  await directory.sync();
  await directory.sync(folder);
  const moved = await directory.list(folder);
  for (const name of names) {
    if (!holdsData(name) && name !== SEALS_NAME) continue;
    // A name that is in both places is the work of an interrupted repair.
    if (moved.includes(name)) await directory.remove(name);
    else await directory.rename(name, join(folder, name));
  }
  await directory.sync(folder);
  await directory.sync();
}
