/**
 * The standing files: two copies of all that must outlive the log. A change is synced to one copy
 * before the other is touched, and counts only when both have it. So a crash spoils one copy at
 * most, and either copy alone holds every change that counted.
 */

import { join } from 'node:path';
import { invariant, type Standing } from '@psmr/core';
import { ignoreShortage } from '../base/errors.js';
import { type Tasks, Turns } from '../base/lifecycle.js';
import type { Directory, DiskFile } from '../disk/disk.js';
import { createFile, readFile, writeAll, writeZeros } from '../disk/files.js';
import { decodeEnvelope, encodeEnvelope, type Fields, isCount } from '../format/envelope.js';
import { STANDING_NAMES } from '../format/names.js';
import { removeReserve } from '../space/reserve.js';
import { type Identity, isIdentity, isIncarnation } from './identity.js';

const STANDING_BYTES_MAX = 4 * 1024 * 1024;
const BLOCK_BYTES = 4096;

/** Which files make up the replica's data. Any other segment or snapshot is litter. */
export interface Manifest {
  readonly snapshotSlot: number;
  readonly firstSegment: number;
  readonly lastSegment: number;
  /** The number of the group with which `firstSegment` begins. */
  readonly firstGroup: number;
}

export interface StandingRecord extends Standing, Manifest {
  /** Counts the changes, to tell which copy is the newer. */
  readonly revision: number;
  readonly identity: Identity;
  readonly incarnation: string;
  /** Segments' marks derive from it. Unlike the incarnation, it never leaves the directory. */
  readonly secret: string;
  readonly peers: readonly (readonly [id: number, incarnation: string])[];
  /** The number of the folder that an unfinished repair is filling; otherwise 0. */
  readonly settingAside: number;
  /** The first release does not know this field, and keeps it as it finds it. */
  readonly metadata?: Fields;
}

export interface FoundStanding {
  readonly record: StandingRecord;
  /** The copy that it came from, and its bytes there. */
  readonly name: string;
  readonly bytes: Uint8Array;
  readonly unreadable: readonly string[];
  /** The other copy, if it is sound but belongs to another directory. */
  readonly foreign?: string;
}

function encode(record: StandingRecord): Uint8Array {
  const bytes = encodeEnvelope('psmr-std', record);
  invariant(isRecord({ ...record }), 'the standing can be read back');
  invariant(bytes.length <= STANDING_BYTES_MAX, 'the standing is at most 4 MiB');
  return bytes;
}

function isRecord(fields: Fields): fields is Fields & StandingRecord {
  const { revision, promised, snapshotSlot, firstSegment, lastSegment, firstGroup, peers } = fields;
  return (
    [revision, promised, snapshotSlot, firstGroup, fields.settingAside].every(isCount) &&
    isCount(firstSegment) &&
    isCount(lastSegment) &&
    firstSegment <= lastSegment &&
    typeof fields.repairing === 'boolean' &&
    isIdentity(fields.identity) &&
    isIncarnation(fields.incarnation) &&
    typeof fields.secret === 'string' &&
    Array.isArray(peers) &&
    peers.every((peer) => Array.isArray(peer) && isCount(peer[0]) && isIncarnation(peer[1]))
  );
}

export async function createStanding(directory: Directory, record: StandingRecord): Promise<void> {
  const bytes = encode(record);
  const padded = new Uint8Array(paddedBytes(bytes));
  padded.set(bytes);
  for (const name of STANDING_NAMES) await createFile(directory, name, padded);
}

/** A copy ends in a block or more of padding, so that it can grow on a full disk. */
function paddedBytes({ length }: Uint8Array): number {
  return (Math.ceil(length / BLOCK_BYTES) + 1) * BLOCK_BYTES;
}

/** Runs a write, and does what can be done if there is no room for it. */
export type Persist = (write: () => Promise<void>) => Promise<void>;

class Copy {
  private readonly file: DiskFile;
  private sizeBytes: number;

  constructor(file: DiskFile, sizeBytes: number) {
    this.file = file;
    this.sizeBytes = sizeBytes;
  }

  async store(bytes: Uint8Array, persist: Persist): Promise<void> {
    await persist(() => writeAll(this.file, [bytes], 0));
    this.sizeBytes = Math.max(this.sizeBytes, bytes.length);
    try {
      await writeZeros(this.file, this.sizeBytes, paddedBytes(bytes));
      this.sizeBytes = Math.max(this.sizeBytes, paddedBytes(bytes));
    } catch (error) {
      ignoreShortage(error);
    }
    await this.file.sync();
  }
}

/** For when no replica runs: only the reserve can make room, and nobody would wait for more. */
function withReserve(directory: Directory): Persist {
  return (write) =>
    write().catch(async (error: unknown) => {
      ignoreShortage(error);
      await removeReserve(directory);
      await write();
    });
}

/** The newer of the readable copies, if there is one. */
export async function readStanding(
  directory: Directory,
  names: readonly string[],
): Promise<FoundStanding | undefined> {
  const unreadable: string[] = [];
  let found: FoundStanding | undefined;
  for (const name of STANDING_NAMES) {
    const bytes = names.includes(name)
      ? await readFile(directory, name, STANDING_BYTES_MAX)
      : undefined;
    const envelope = bytes && decodeEnvelope('psmr-std', bytes, join(directory.path, name));
    if (!bytes || !envelope || !isRecord(envelope.fields)) unreadable.push(name);
    else if (found && envelope.fields.incarnation !== found.record.incarnation) {
      found = { ...found, foreign: name };
    } else if (!found || envelope.fields.revision > found.record.revision) {
      const { fields: record, sizeBytes } = envelope;
      found = { record, name, bytes: bytes.subarray(0, sizeBytes), unreadable };
    }
  }
  return found;
}

export class StandingFiles {
  /** What both copies durably hold. */
  record: StandingRecord;
  persist: Persist;
  private readonly directory: Directory;
  private readonly copies: readonly Copy[];
  private readonly tasks: Tasks;
  private readonly turns = new Turns();

  private constructor(
    record: StandingRecord,
    directory: Directory,
    copies: readonly Copy[],
    tasks: Tasks,
  ) {
    this.record = record;
    this.directory = directory;
    this.copies = copies;
    this.persist = withReserve(directory);
    this.tasks = tasks;
  }

  /**
   * Makes what was found durable in both copies. The good copy goes first: it may be only in the
   * cache, and writing the same bytes over it cannot harm it.
   */
  static async open(
    directory: Directory,
    found: FoundStanding,
    tasks: Tasks,
  ): Promise<StandingFiles> {
    const copies: Copy[] = [];
    for (const name of [found.name, ...STANDING_NAMES.filter((other) => other !== found.name)]) {
      const file = await directory.open(name, found.unreadable.includes(name) ? 'create' : 'write');
      const copy = new Copy(file, await file.size());
      await copy.store(found.bytes, withReserve(directory));
      copies.push(copy);
    }
    await directory.sync();
    return new StandingFiles(found.record, directory, copies, tasks);
  }

  /** `change` sees the outcome of all earlier updates, and returns undefined to leave it so. */
  update(change: (record: StandingRecord) => Partial<StandingRecord> | undefined): Promise<void> {
    const store = async (): Promise<void> => {
      const changed = change(this.record);
      if (!changed) return;
      const record = { ...this.record, ...changed, revision: this.record.revision + 1 };
      invariant(record.promised >= this.record.promised, 'a stored promise never falls');
      const bytes = encode(record);
      // The first check spares a new holder's standing; the second shows that any will read ours.
      await this.directory.checkLock();
      for (const copy of this.copies) await copy.store(bytes, this.persist);
      await this.directory.checkLock();
      this.record = record;
    };
    return this.turns.take(() => this.tasks.guard(store));
  }
}
