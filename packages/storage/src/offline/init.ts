import { randomBytes } from 'node:crypto';
import { dirname, resolve } from 'node:path';
import { InputError, PsmrError } from '@psmr/core';
import { explain, inUse, missing, notEmpty } from '../base/errors.js';
import { codeOf } from '../base/system-errors.js';
import type { Directory, Disk } from '../disk/disk.js';
import { nodeDisk } from '../disk/node-disk.js';
import { isOurs, snapshotName, UNFINISHED_NAME } from '../format/names.js';
import { createEmptyLog } from '../log/empty-log.js';
import { ChunkWriter, checkChunk, checkSlot } from '../snapshots/snapshot-file.js';
import {
  type Identity,
  INCARNATION_LENGTH_MAX,
  isIdentity,
  isIncarnation,
} from '../standing/identity.js';
import { createStanding, type StandingRecord } from '../standing/record.js';

export interface InitOptions {
  readonly disk?: Disk;
  /** Random by default. Give one only to make a test repeatable. */
  readonly incarnation?: string;
  /** The state to start from. */
  readonly snapshot?: { readonly slot: number; readonly chunks: AsyncIterable<Uint8Array> };
}

const ignore = (): void => {};
const randomText = (): string => randomBytes(16).toString('hex');

/** Makes a data directory, all or nothing. `path` is new, empty, or left by an interrupted call. */
export async function initDirectory(
  path: string,
  identity: Identity,
  options: InitOptions = {},
): Promise<void> {
  const { disk = nodeDisk, incarnation = randomText(), snapshot } = options;
  const secret = options.incarnation ?? randomText();
  if (!isIdentity(identity) || !isIncarnation(incarnation)) {
    throw new InputError(
      'BAD_IDENTITY',
      `a replica needs a whole id, a cluster name, a membership, and an incarnation of 1 to ${INCARNATION_LENGTH_MAX} characters`,
    );
  }
  if (snapshot) checkSlot(snapshot.slot);
  const made: string[] = [];
  let directory: Directory | undefined;
  let claimed = false;
  try {
    await makePath(disk, resolve(path), made);
    directory = await disk.openDirectory(path);
    if (!directory) throw missing(path);
    await claim(directory);
    claimed = true;
    await fill(directory, { identity, incarnation, secret }, snapshot);
    await directory.close();
  } catch (error) {
    if (directory && claimed) await undo(directory).catch(ignore);
    await directory?.close();
    for (const madePath of made.reverse()) await disk.removeDirectory(madePath).catch(ignore);
    throw explain(path, error);
  }
}

/** Durably makes a directory and those above it, and lists in `made` the ones that are new. */
async function makePath(disk: Disk, path: string, made: string[]): Promise<void> {
  const isNew = await disk.makeDirectory(path).catch(async (error: unknown) => {
    if (codeOf(error) !== 'ENOENT' || dirname(path) === path) throw error;
    await makePath(disk, dirname(path), made);
    return disk.makeDirectory(path);
  });
  if (isNew) made.push(path);
  // Whoever made a directory that was there may not have synced its name, nor the names above it.
  for (let child = path; dirname(child) !== child; child = dirname(child)) {
    const parent = await disk.openDirectory(dirname(child));
    try {
      await parent?.sync();
    } catch (error) {
      const notOursToSync = ['EACCES', 'EPERM', 'EROFS', 'EINVAL', 'ENOTSUP'].includes(
        codeOf(error) ?? '',
      );
      if (made.includes(child) || !notOursToSync) throw error;
    } finally {
      await parent?.close();
    }
  }
}

async function claim(directory: Directory): Promise<void> {
  const requireVacant = async (): Promise<void> => {
    const names = (await directory.list()).filter((name) => name !== 'lost+found');
    const abandoned = names.includes(UNFINISHED_NAME) && names.every(isOurs);
    if (names.length > 0 && !abandoned) throw notEmpty(directory.path);
  };
  // Looking first keeps the lock out of a directory that is not ours.
  await requireVacant();
  if (!(await directory.lock())) throw inUse(directory.path);
  await requireVacant();
}

async function fill(
  directory: Directory,
  own: Pick<StandingRecord, 'identity' | 'incarnation' | 'secret'>,
  snapshot: InitOptions['snapshot'],
): Promise<void> {
  await directory.makePrivate();
  await startAfresh(directory);
  if (snapshot) {
    const file = await directory.open(snapshotName(snapshot.slot), 'create');
    const writer = new ChunkWriter(file, snapshot.slot);
    for await (const chunk of fromSource(snapshot.chunks)) {
      checkChunk(chunk);
      await writer.write(chunk);
    }
    await writer.finish();
  }
  await createStanding(directory, {
    revision: 0,
    ...own,
    promised: 0,
    repairing: false,
    peers: [],
    settingAside: 0,
    ...(await createEmptyLog(directory, 1, own.secret)),
    snapshotSlot: snapshot?.slot ?? 0,
  });
  await directory.sync();
  await directory.remove(UNFINISHED_NAME);
  await directory.sync();
}

/** Keeps a failure of the source from being blamed on the disk. */
async function* fromSource(chunks: AsyncIterable<Uint8Array>): AsyncIterable<Uint8Array> {
  try {
    yield* chunks;
  } catch (error) {
    if (error instanceof PsmrError) throw error;
    const cause = error instanceof Error ? error.message : String(error);
    throw new InputError('BAD_SNAPSHOT', `cannot read the snapshot (${cause}); check its source`, {
      cause: error,
    });
  }
}

/** Leaves only the file that marks the directory as unfinished. */
async function startAfresh(directory: Directory): Promise<void> {
  const marker = await directory.open(UNFINISHED_NAME, 'create');
  await marker.close();
  await directory.sync();
  await removeAllButMarker(directory);
}

async function removeAllButMarker(directory: Directory): Promise<void> {
  for (const name of await directory.list()) {
    if (isOurs(name) && name !== UNFINISHED_NAME) await directory.remove(name);
  }
}

async function undo(directory: Directory): Promise<void> {
  // A disk that refuses the marker or its sync may still let files be removed.
  await startAfresh(directory).catch(() => removeAllButMarker(directory));
  await directory.sync().catch(ignore);
  await directory.remove(UNFINISHED_NAME);
}
