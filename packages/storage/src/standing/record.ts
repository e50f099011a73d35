/** What the standing files hold, and how one is made and read. */

import { join } from 'node:path';
import { invariant, type Standing } from '@psmr/core';
import type { Directory } from '../disk/disk.js';
import { createFile, readFile } from '../disk/files.js';
import { decodeEnvelope, encodeEnvelope, type Fields, isCount } from '../format/envelope.js';
import { STANDING_NAMES } from '../format/names.js';
import { type Identity, isIdentity, isIncarnation } from './identity.js';

const STANDING_BYTES_MAX = 4 * 1024 * 1024;
const BLOCK_BYTES = 4096;

/** Which files make up the replica's data. Any other segment or snapshot is a leftover. */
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

export function encodeRecord(record: StandingRecord): Uint8Array {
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
  const bytes = encodeRecord(record);
  const padded = new Uint8Array(paddedBytes(bytes));
  padded.set(bytes);
  for (const name of STANDING_NAMES) await createFile(directory, name, padded);
}

/** A copy ends in a block or more of padding, so that it can grow on a full disk. */
export function paddedBytes({ length }: Uint8Array): number {
  return (Math.ceil(length / BLOCK_BYTES) + 1) * BLOCK_BYTES;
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
