/** The read-only half of recovery, which opening, inspecting and repairing share. */

import {
  besideReplica,
  codeOf,
  explain,
  inUse,
  isOutOfSpace,
  missing,
  mixed,
  standingLost,
  uninitialized,
} from '../base/errors.js';
import type { OnProgress } from '../base/progress.js';
import type { Directory, Disk } from '../disk/disk.js';
import {
  isOurs,
  SEALS_NAME,
  STANDING_NAMES,
  snapshotName,
  UNFINISHED_NAME,
} from '../format/names.js';
import { LogReader, type OnValue } from '../log/log-reader.js';
import { type FoundSeals, readSeals } from '../log/seals.js';
import { type FoundSnapshot, readChunks, verifySnapshot } from '../snapshots/snapshot-file.js';
import { removeReserve } from '../space/reserve.js';
import type { Identity } from '../standing/identity.js';
import { type FoundStanding, readStanding } from '../standing/standing-files.js';
import { findForeignFile } from './foreign-files.js';
import { replicasNear } from './wrong-path.js';

export interface Survey {
  readonly seals: FoundSeals | undefined;
  readonly snapshot: FoundSnapshot | undefined;
  readonly log: LogReader;
  /** Damage, which keeps the directory from opening. */
  readonly problems: readonly string[];
  /** Flaws that lose nothing. */
  readonly warnings: readonly string[];
}

/** What can still be read of a directory, damaged or not. */
export interface Remains {
  readonly identity: Identity;
  /** The ids of the replicas that this one has ever talked to. */
  readonly peers: readonly number[];
  /** The snapshot's first chunk. */
  readonly head: Uint8Array | undefined;
  /** The values accepted after the snapshot, up to the first damage, that `keep` let through. */
  readonly values: readonly Uint8Array[];
  /** No damage hides the head or any of the values. */
  readonly complete: boolean;
}

export interface VetOptions {
  readonly disk?: Disk;
  /** Called under the lock, before anything is changed. It refuses the change by throwing. */
  readonly vet?: (remains: Remains) => void;
  /** Picks the values that `vet` needs. By default it gets all, and so the whole log is in memory. */
  readonly keep?: (value: Uint8Array) => boolean;
  readonly onProgress?: OnProgress;
}

/** `hold` reads, and keeps others out meanwhile if the file system can take a lock. */
type Access = 'read' | 'hold' | 'write';

/**
 * Hands an initialized directory that no other process holds to `use`, which closes or keeps it. If
 * `use` fails, the directory is closed.
 */
export async function enter<Result>(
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
    if (!(await acquire(directory, access))) throw inUse(path);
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
async function acquire(directory: Directory, access: Access): Promise<boolean> {
  if (access === 'read') return !(await directory.isLocked());
  try {
    return await directory.lock();
  } catch (error) {
    // The lock is a file too, and a file system may be read-only, or have no room even for that.
    const full = isOutOfSpace(error);
    if (access === 'hold' && (full || codeOf(error) === 'EROFS')) return acquire(directory, 'read');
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

/** Checks every checksum in the files that the standing names. */
export async function survey(
  directory: Directory,
  names: readonly string[],
  { record, unreadable }: FoundStanding,
  { onValue, onProgress }: { onValue?: OnValue; onProgress?: OnProgress | undefined },
): Promise<Survey> {
  const problems = record.settingAside > 0 ? ['a repair was interrupted'] : [];
  const warnings = unreadable.map((name) => `${name} is unreadable; the other copy serves`);

  const seals = names.includes(SEALS_NAME) ? await readSeals(directory) : undefined;
  if (!seals) problems.push(`${SEALS_NAME} is missing or unreadable`);
  else if (seals.unreadable > 0) warnings.push('a seal is unreadable; another serves');

  let snapshot: FoundSnapshot | undefined;
  const name = snapshotName(record.snapshotSlot);
  if (record.snapshotSlot > 0 && names.includes(name)) {
    snapshot = await verifySnapshot(directory, record.snapshotSlot, onProgress);
    if (snapshot.problem) problems.push(snapshot.problem);
  } else if (record.snapshotSlot > 0) problems.push(`${name} is missing`);

  const log = new LogReader(record, onValue);
  for await (const doneShare of log.scan(directory, names))
    onProgress?.('checking the log', doneShare);
  log.checkSeal(seals?.group ?? 0);
  return { seals, snapshot, log, problems: [...problems, ...log.problems], warnings };
}

export async function readRemains(
  directory: Directory,
  names: readonly string[],
  found: FoundStanding,
  { keep, onProgress }: VetOptions,
): Promise<Remains> {
  const kept = new Map<number, Uint8Array>();
  const onValue: OnValue = (slot, { value }) => {
    if (!keep) kept.set(slot, value);
    // A copy lets the rest of the segment be freed.
    else if (keep(value)) kept.set(slot, value.slice());
    else kept.delete(slot);
  };
  const { snapshot, log } = await survey(directory, names, found, { onValue, onProgress });
  const head = snapshot?.chunks ? await firstChunk(directory, snapshot.slot) : undefined;
  return {
    identity: found.record.identity,
    peers: found.record.peers.map(([id]) => id),
    head,
    values: [...kept].sort(([a], [b]) => a - b).map(([, value]) => value),
    complete: log.problems.length === 0 && (head !== undefined || found.record.snapshotSlot === 0),
  };
}

async function firstChunk(directory: Directory, slot: number): Promise<Uint8Array | undefined> {
  for await (const chunk of readChunks(directory, slot)) return chunk;
  return undefined;
}
