/** The read-only half of recovery, which opening, inspecting and repairing share. */

import type { Directory, Disk } from './disk.js';
import { explain, inUse, missing, uninitialized } from './errors.js';
import type { Identity } from './identity.js';
import { LogReader } from './log-reader.js';
import { isOurs, SEALS_NAME, snapshotName, UNFINISHED_NAME } from './names.js';
import { type FoundSeals, readSeals } from './seals.js';
import { ChunkReader, type FoundSnapshot, verifySnapshot } from './snapshot-file.js';
import type { FoundStanding } from './standing.js';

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
  /** The values accepted after the snapshot, up to the first damage. */
  readonly values: readonly Uint8Array[];
  /** No damage hides the head or any of the values. */
  readonly complete: boolean;
}

/**
 * Hands an initialized directory that no other process holds to `use`, which closes or keeps it. If
 * `use` fails, the directory is closed.
 */
export async function enter<Result>(
  disk: Disk,
  path: string,
  access: 'read' | 'write',
  use: (directory: Directory, names: readonly string[]) => Promise<Result>,
): Promise<Result> {
  let directory: Directory | undefined;
  try {
    directory = await disk.openDirectory(path);
    if (!directory) throw missing(path);
    // Looking first keeps the lock out of a directory that is not ours.
    if (!(await directory.list()).some(isOurs)) throw uninitialized(path, 'holds no replica');
    const free = access === 'write' ? await directory.lock() : !(await directory.isLocked());
    if (!free) throw inUse(path);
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

/** Checks every checksum in the files that the standing names. */
export async function survey(
  directory: Directory,
  names: readonly string[],
  { record, unreadable }: FoundStanding,
): Promise<Survey> {
  const problems = record.settingAside > 0 ? ['a repair was interrupted'] : [];
  const warnings = unreadable.map((name) => `${name} is unreadable; the other copy serves`);

  const seals = names.includes(SEALS_NAME) ? await readSeals(directory) : undefined;
  if (!seals) problems.push(`${SEALS_NAME} is missing or unreadable`);
  else if (seals.unreadable > 0) warnings.push('a seal is unreadable; another serves');

  let snapshot: FoundSnapshot | undefined;
  const name = snapshotName(record.snapshotSlot);
  if (record.snapshotSlot > 0 && names.includes(name)) {
    snapshot = await verifySnapshot(directory, record.snapshotSlot);
    if (snapshot.problem) problems.push(snapshot.problem);
  } else if (record.snapshotSlot > 0) problems.push(`${name} is missing`);

  const log = await LogReader.read(directory, names, record, seals?.group ?? 0);
  return { seals, snapshot, log, problems: [...problems, ...log.problems], warnings };
}

export async function readRemains(
  directory: Directory,
  names: readonly string[],
  found: FoundStanding,
): Promise<Remains> {
  const { snapshot, log } = await survey(directory, names, found);
  const head = snapshot?.chunks ? await firstChunk(directory, snapshot.slot) : undefined;
  return {
    identity: found.record.identity,
    peers: found.record.peers.map(([id]) => id),
    head,
    values: log.entries.map(({ value }) => value),
    complete: log.problems.length === 0 && (head !== undefined || found.record.snapshotSlot === 0),
  };
}

async function firstChunk(directory: Directory, slot: number): Promise<Uint8Array | undefined> {
  const file = await directory.open(snapshotName(slot), 'read');
  return new ChunkReader(file, slot, directory.path).read().finally(() => file.close());
}
