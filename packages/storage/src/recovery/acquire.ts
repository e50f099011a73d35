import {
  besideReplica,
  explain,
  inUse,
  missing,
  mixed,
  standingLost,
  uninitialized,
} from '../base/errors.js';
import { codeOf, isOutOfSpace } from '../base/system-errors.js';
import type { Directory, Disk } from '../disk/disk.js';
import { isOurs, STANDING_NAMES, UNFINISHED_NAME } from '../format/names.js';
import { removeReserve } from '../space/reserve.js';
import { type FoundStanding, readStanding } from '../standing/record.js';
import { findForeignFile } from './foreign-files.js';
import { replicasNear } from './wrong-path.js';

/** `read` takes no lock and `write` does. `hold` takes one only if the file system can be written. */
type Access = 'read' | 'hold' | 'write';

/**
 * Opens a replica's directory, unless another process holds it, and calls `use`. That either closes
 * the directory or keeps it open; if it fails, the directory is closed here.
 */
export async function acquireDirectory<Result>(
  disk: Disk,
  path: string,
  access: Access,
  use: (directory: Directory, names: readonly string[]) => Promise<Result>,
): Promise<Result> {
  let directory: Directory | undefined;
  try {
    directory = await disk.openDirectory(path);
    if (!directory) throw missing(path);
    // Looking first keeps the lock out of a directory that is not ours.
    await requireReplica(disk, directory);
    if (!(await tryLock(directory, access))) throw inUse(path);
    const names = await directory.list();
    if (names.includes(UNFINISHED_NAME) || !names.some(isOurs)) {
      throw uninitialized(path, 'was never finished');
    }
    return await use(directory, names);
  } catch (error) {
    await directory?.close();
    throw explain(path, error);
  }
}

async function requireReplica(disk: Disk, directory: Directory): Promise<void> {
  const { path } = directory;
  const names = await directory.list();
  if ([...STANDING_NAMES, UNFINISHED_NAME].some((name) => names.includes(name))) return;
  const nearby = await replicasNear(disk, path, names);
  if (nearby.length > 0) throw besideReplica(path, nearby);
  if (!names.some(isOurs)) throw uninitialized(path, 'holds no replica');
}

/** False if another process has the directory. */
async function tryLock(directory: Directory, access: Access): Promise<boolean> {
  if (access === 'read') return !(await directory.isLocked());
  try {
    return await directory.lock();
  } catch (error) {
    // The lock is a file too, and a file system may be read-only, or have no room even for that.
    const full = isOutOfSpace(error);
    if (access === 'hold' && (full || codeOf(error) === 'EROFS')) return tryLock(directory, 'read');
    if (!full) throw error;
    if (await directory.isLocked()) return false;
    await removeReserve(directory);
    return directory.lock();
  }
}

/** The standing, if there is one and the other files are of the same directory. */
export async function requireStanding(
  directory: Directory,
  names: readonly string[],
  codeIfLost: 'DAMAGED' | 'STANDING_LOST',
): Promise<FoundStanding> {
  const found = await readStanding(directory, names);
  if (!found) throw standingLost(directory.path, codeIfLost);
  const foreign = await findForeignFile(directory, names, found);
  if (foreign) throw mixed(directory.path, foreign);
  return found;
}
