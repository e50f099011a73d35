/**
 * A seal says that the log was synced through a certain group. It is what tells damage to the last
 * group from a torn write, and it has a file of its own so that it survives the loss of the log's
 * end. Writing one costs a copy to the cache; it is synced a little later, off the appends' path.
 *
 * The file has three cells, a disk block apart, used in turn: one takes new seals, one is being
 * synced, and one is at rest, so a power cut cannot spoil them all. Each holds
 *
 *   "seal" | version u32 | group f64 | CRC-32 of all that u32
 */

import { crc32 } from 'node:zlib';
import type { Runtime } from '@psmr/core';
import type { Lifecycle } from '../base/lifecycle.js';
import type { Directory, DiskFile } from '../disk/disk.js';
import { createFile, overwrite, readFile, viewOf, writeAllNow } from '../disk/files.js';
import { isCount } from '../format/envelope.js';
import { SEALS_NAME } from '../format/names.js';

const SYNC_DELAY_MS = 100;
const CELLS = 3;
const CELL_BYTES = 4096;
const GROUP_AT = 8;
const CHECKSUM_AT = 16;
const SEAL_BYTES = 20;
const FILE_BYTES = (CELLS - 1) * CELL_BYTES + SEAL_BYTES;

const seal = Buffer.alloc(SEAL_BYTES);
seal.write('seal\x01');
const checked = seal.subarray(0, CHECKSUM_AT);

/** The result is good until the next call. */
function encode(group: number): Uint8Array {
  seal.writeDoubleLE(group, GROUP_AT);
  seal.writeUInt32LE(crc32(checked), CHECKSUM_AT);
  return seal;
}

function decode(bytes: Uint8Array): number | undefined {
  const group = viewOf(bytes).getFloat64(GROUP_AT, true);
  return isCount(group) && Buffer.compare(bytes, encode(group)) === 0 ? group : undefined;
}

export interface FoundSeals {
  /** The highest group that is vouched for, and the cell that says so. */
  readonly group: number;
  readonly cell: number;
  readonly unreadable: number;
  readonly bytes: Uint8Array;
}

export function createSeals(directory: Directory): Promise<void> {
  const bytes = new Uint8Array(FILE_BYTES);
  for (let cell = 0; cell < CELLS; cell++) bytes.set(encode(0), cell * CELL_BYTES);
  return createFile(directory, SEALS_NAME, bytes);
}

/** Undefined if no seal is readable, which no crash brings about. */
export async function readSeals(directory: Directory): Promise<FoundSeals | undefined> {
  const bytes = new Uint8Array(FILE_BYTES);
  // A read for each cell, so that a bad sector costs only its own.
  for (let at = 0; at < FILE_BYTES; at += CELL_BYTES) {
    bytes.set((await readFile(directory, SEALS_NAME, SEAL_BYTES, at)) ?? [], at);
  }
  const groups = Array.from({ length: CELLS }, (_, cell) =>
    decode(bytes.subarray(cell * CELL_BYTES, cell * CELL_BYTES + SEAL_BYTES)),
  );
  const readable = groups.filter((group) => group !== undefined);
  if (readable.length === 0) return undefined;
  const group = Math.max(...readable);
  return { group, cell: groups.indexOf(group), unreadable: CELLS - readable.length, bytes };
}

interface SealParts {
  readonly directory: Directory;
  readonly runtime: Runtime;
  readonly lifecycle: Lifecycle;
}

export class Seals {
  private readonly parts: SealParts;
  private readonly file: DiskFile;
  private cell: number;
  private unsynced = false;
  private syncing = false;
  private cancelTimer: (() => void) | undefined;

  private constructor(parts: SealParts, file: DiskFile, cell: number) {
    this.parts = parts;
    this.file = file;
    this.cell = cell;
  }

  /** Durably seals `lastGroup`, which the caller has synced. */
  static async open(parts: SealParts, found: FoundSeals, lastGroup: number): Promise<Seals> {
    const file = await parts.directory.open(SEALS_NAME, 'write');
    // What was read may be only in the cache, and one cell must be at rest before another changes.
    await overwrite(file, found.bytes);
    const seals = new Seals(parts, file, (found.cell + 1) % CELLS);
    seals.write(lastGroup);
    await seals.sync();
    return seals;
  }

  vouchFor(group: number): void {
    this.write(group);
    this.syncSoon();
  }

  /** Called when no other work is under way. */
  async close(): Promise<void> {
    this.cancelTimer?.();
    if (this.unsynced && !this.parts.lifecycle.failure) await this.sync();
  }

  private write(group: number): void {
    writeAllNow(this.file, encode(group), this.cell * CELL_BYTES);
    this.unsynced = true;
  }

  private syncSoon(): void {
    if (this.cancelTimer || this.syncing || this.parts.lifecycle.closing) return;
    this.cancelTimer = this.parts.runtime.after(SYNC_DELAY_MS, () => {
      this.cancelTimer = undefined;
      if (!this.parts.lifecycle.closing) this.parts.lifecycle.background(() => this.sync());
    });
  }

  private async sync(): Promise<void> {
    this.cell = (this.cell + 1) % CELLS;
    this.unsynced = false;
    this.syncing = true;
    await this.file.sync();
    await this.parts.directory.checkLock();
    this.syncing = false;
    if (this.unsynced) this.syncSoon();
  }
}
