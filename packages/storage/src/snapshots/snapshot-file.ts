/**
 * A snapshot file is a header, then chunks, then an end marker:
 *
 *   chunk   length u32 | CRC u32 | bytes
 *   end     0xffffffff | CRC u32
 *
 * Each CRC covers the length and the bytes, and continues from the CRC before it, so chunks cannot
 * be dropped, swapped or taken from another snapshot unnoticed.
 */

import { join } from 'node:path';
import { crc32 } from 'node:zlib';
import { InputError, limits, PsmrError } from '@psmr/core';
import { damaged } from '../base/errors.js';
import type { OnProgress } from '../base/progress.js';
import { codeOf, isUnreadable } from '../base/system-errors.js';
import type { Directory, DiskFile } from '../disk/disk.js';
import { readAt, UNSYNCED_BYTES_MAX, viewOf, writeAll } from '../disk/files.js';
import { decodeEnvelope, encodeEnvelope, isCount } from '../format/envelope.js';
import { snapshotName } from '../format/names.js';

const HEADER_BYTES_MAX = 4096;
const CHECKSUM_AT = 4;
const PREFIX_BYTES = 8;
const END = 0xffff_ffff;
const NOTHING = new Uint8Array(0);

function checksumOf(prefix: Uint8Array, chunk: Uint8Array, previous: number): number {
  const checksum = crc32(prefix.subarray(0, CHECKSUM_AT), previous);
  // zlib starts afresh when it is given no memory, as it may be for an empty array.
  return chunk.length === 0 ? checksum : crc32(chunk, checksum);
}

export function checkSlot(slot: number): void {
  if (!isCount(slot) || slot === 0) {
    throw new InputError('BAD_SNAPSHOT', `a snapshot's slot counts from 1, and ${slot} does not`);
  }
}

export function checkChunk({ length }: Uint8Array): void {
  const { snapshotChunkBytesMax } = limits;
  if (length > snapshotChunkBytesMax) {
    throw new InputError(
      'BAD_SNAPSHOT',
      `a snapshot chunk of ${length} bytes is over the limit of ${snapshotChunkBytesMax}; split it`,
    );
  }
}

/** Calls must not overlap. */
export class ChunkWriter {
  /** Of the chunks alone. */
  sizeBytes = 0;
  position = 0;
  private readonly file: DiskFile;
  private readonly header: Uint8Array;
  private readonly onWriteError: ((error: unknown) => Promise<void>) | undefined;
  private syncedBytes = 0;
  private checksum: number;

  /** `onWriteError` resolves to have the write tried again, and otherwise rejects. */
  constructor(file: DiskFile, slot: number, onWriteError?: (error: unknown) => Promise<void>) {
    this.file = file;
    this.header = encodeEnvelope('psmr-snp', { slot });
    this.onWriteError = onWriteError;
    this.checksum = crc32(String(slot));
  }

  /** The size that the file will have if it is finished now. */
  get finishedBytes(): number {
    return (this.position || this.header.length) + PREFIX_BYTES;
  }

  async write(chunk: Uint8Array): Promise<void> {
    await this.put(chunk.length, chunk);
    this.sizeBytes += chunk.length;
    if (this.position - this.syncedBytes < UNSYNCED_BYTES_MAX) return;
    await this.file.sync();
    this.syncedBytes = this.position;
  }

  async finish(): Promise<void> {
    await this.put(END, NOTHING);
    await this.file.sync();
  }

  private async put(length: number, chunk: Uint8Array): Promise<void> {
    const { position, onWriteError } = this;
    const header = position === 0 ? this.header : NOTHING;
    const prefix = Buffer.alloc(PREFIX_BYTES);
    prefix.writeUInt32LE(length);
    this.checksum = checksumOf(prefix, chunk, this.checksum);
    prefix.writeUInt32LE(this.checksum, CHECKSUM_AT);
    this.position += header.length + prefix.length + chunk.length;
    const write = (): Promise<void> => writeAll(this.file, [header, prefix, chunk], position);
    await (onWriteError ? write().catch((error) => onWriteError(error).then(write)) : write());
  }
}

class SnapshotDamage extends PsmrError {
  readonly problem: string;

  constructor(directoryPath: string, problem: string) {
    const { code, message } = damaged(directoryPath, problem);
    super(code, message);
    this.problem = problem;
  }
}

/** Calls must not overlap. */
export class ChunkReader {
  private readonly file: DiskFile;
  private readonly slot: number;
  private readonly directoryPath: string;
  private position = 0;
  private fileBytes = 0;
  private checksum: number;

  constructor(file: DiskFile, slot: number, directoryPath: string) {
    this.file = file;
    this.slot = slot;
    this.directoryPath = directoryPath;
    this.checksum = crc32(String(slot));
  }

  get doneShare(): number {
    return this.position / this.fileBytes;
  }

  /** Stays at the end marker, and at damage. */
  read(): Promise<Uint8Array | undefined> {
    return this.readChunk().catch((error: unknown) => {
      throw isUnreadable(error) ? this.damage('cannot be read from the disk') : error;
    });
  }

  private async readChunk(): Promise<Uint8Array | undefined> {
    if (this.position === 0) await this.readHeader();
    const prefix = await readAt(this.file, this.position, PREFIX_BYTES);
    if (prefix.length < PREFIX_BYTES) throw this.damage('is cut short');
    const view = viewOf(prefix);
    const length = view.getUint32(0, true);
    const start = this.position + PREFIX_BYTES;
    const restBytes = this.fileBytes - start;
    const last = length === END;
    if (last ? restBytes !== 0 : length > Math.min(restBytes, limits.snapshotChunkBytesMax)) {
      throw this.damage('has a chunk that does not fit');
    }
    const chunk = last ? NOTHING : await readAt(this.file, start, length);
    const checksum = checksumOf(prefix, chunk, this.checksum);
    if (checksum !== view.getUint32(CHECKSUM_AT, true)) throw this.damage('fails its checksum');
    if (last) return undefined;
    this.position = start + length;
    this.checksum = checksum;
    return chunk;
  }

  private async readHeader(): Promise<void> {
    this.fileBytes = await this.file.size();
    const bytes = await readAt(this.file, 0, Math.min(this.fileBytes, HEADER_BYTES_MAX));
    const path = join(this.directoryPath, snapshotName(this.slot));
    const envelope = decodeEnvelope('psmr-snp', bytes, path);
    if (envelope?.fields.slot !== this.slot) throw this.damage('has a bad header');
    this.position = envelope.sizeBytes;
  }

  private damage(what: string): PsmrError {
    const problem = `${snapshotName(this.slot)} ${what} at byte ${this.position}`;
    return new SnapshotDamage(this.directoryPath, problem);
  }
}

export interface FoundSnapshot {
  readonly slot: number;
  /** These two count what is readable. */
  chunks: number;
  sizeBytes: number;
  problem?: string;
}

/** The chunks of a snapshot file. Slot 0 has none. */
export async function* readChunks(
  directory: Directory,
  slot: number,
  onProgress?: OnProgress,
): AsyncGenerator<Uint8Array, undefined> {
  if (slot === 0) return;
  const name = snapshotName(slot);
  const file = await directory.open(name, 'read').catch((error: unknown) => {
    throw codeOf(error) === 'ENOENT'
      ? new SnapshotDamage(directory.path, `${name} is missing`)
      : error;
  });
  try {
    const reader = new ChunkReader(file, slot, directory.path);
    for (let chunk = await reader.read(); chunk; chunk = await reader.read()) {
      yield chunk;
      onProgress?.('reading the snapshot', reader.doneShare);
    }
  } finally {
    await file.close();
  }
}

/** Reads a snapshot to its end. */
export async function verifySnapshot(
  directory: Directory,
  slot: number,
  onProgress: OnProgress | undefined,
): Promise<FoundSnapshot> {
  const found: FoundSnapshot = { slot, chunks: 0, sizeBytes: 0 };
  const onChecked: OnProgress = (_, doneShare) => onProgress?.('checking the snapshot', doneShare);
  try {
    for await (const chunk of readChunks(directory, slot, onChecked)) {
      found.chunks++;
      found.sizeBytes += chunk.length;
    }
  } catch (error) {
    if (error instanceof SnapshotDamage) found.problem = error.problem;
    else if (isUnreadable(error))
      found.problem = `${snapshotName(slot)} cannot be read from the disk`;
    else throw error;
  }
  return found;
}
