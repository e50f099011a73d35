// A backup file is "psmr backup\n", a version byte, and records. A record is its length and the
// CRC-32 of all the file before and in it, as 32-bit big-endian integers, and then its bytes. The
// first record is a summary in JSON, the next are the snapshot's chunks, and the last is empty.

import { randomBytes } from 'node:crypto';
import { rmSync } from 'node:fs';
import { type FileHandle, link, lstat, open, rename, rm } from 'node:fs/promises';
import { dirname } from 'node:path';
import { crc32 } from 'node:zlib';
import { InputError, limits } from '@psmr/core';

const MAGIC = Buffer.from('psmr backup\n');
const VERSION = 1;
const HEADER_BYTES = 8;
/** Stands for the length of the last record, so that an empty chunk is not mistaken for it. */
const END = 0xffff_ffff;

export interface BackupContent {
  readonly slot: number;
  readonly keys: number;
  readonly digest: string;
  readonly chunks: AsyncIterable<Uint8Array>;
}

/** The file appears whole and synced, or not at all. It never replaces another. */
export async function writeBackup(
  path: string,
  take: () => Promise<BackupContent>,
): Promise<BackupContent> {
  const cannotWrite = (error: NodeJS.ErrnoException): never => unusable('write', path, error);
  await refuseExisting(path);
  const partial = `${path}.${randomBytes(4).toString('hex')}.partial`;
  const file = await open(partial, 'wx', 0o600).catch(cannotWrite);
  const removePartial = (): void => rmSync(partial, { force: true });
  process.once('exit', removePartial);
  try {
    const backup = await take();
    await writeRecords((bytes) => file.writeFile(bytes).catch(cannotWrite), backup);
    await file.sync().catch(cannotWrite);
    await publish(partial, path).catch(cannotWrite);
    return backup;
  } finally {
    process.off('exit', removePartial);
    await file.close().finally(removePartial);
  }
}

async function refuseExisting(path: string): Promise<void> {
  if (!(await lstat(path).catch(() => undefined))) return;
  throw new InputError('BAD_FILE', `${path} exists already; choose another name`);
}

async function publish(partial: string, path: string): Promise<void> {
  try {
    // Unlike a rename, a link cannot replace a file that has appeared meanwhile.
    await link(partial, path);
    await rm(partial);
  } catch {
    // Memory sticks and mounted buckets have no links.
    await refuseExisting(path);
    await rename(partial, path);
  }
  const directory = await open(dirname(path));
  await directory.sync().finally(() => directory.close());
}

async function writeRecords(
  write: (bytes: Buffer) => Promise<void>,
  { slot, keys, digest, chunks }: BackupContent,
): Promise<void> {
  let checksum = 0;
  const writeRecord = async (length: number, bytes: Uint8Array): Promise<void> => {
    const header = Buffer.alloc(HEADER_BYTES);
    header.writeUInt32BE(length);
    checksum = extend(checksum, header, bytes);
    header.writeUInt32BE(checksum, 4);
    await write(Buffer.concat([header, bytes]));
  };
  await write(Buffer.concat([MAGIC, Buffer.of(VERSION)]));
  const summary = Buffer.from(JSON.stringify({ slot, keys, digest }));
  await writeRecord(summary.length, summary);
  for await (const chunk of chunks) await writeRecord(chunk.length, chunk);
  await writeRecord(END, Buffer.alloc(0));
}

/** Reading `chunks` to the end throws if the file is cut or damaged anywhere. */
export async function readBackup<Value>(
  path: string,
  use: (backup: BackupContent) => Promise<Value>,
): Promise<Value> {
  const file = await open(path).catch((error) => unusable('read', path, error));
  try {
    const chunks = readRecords(path, file);
    const summary = parseSummary((await chunks.next()).value);
    if (!summary) throw damaged(path, 'has no summary');
    return await use({ ...summary, chunks });
  } finally {
    await file.close();
  }
}

function parseSummary(record: Buffer | undefined): Omit<BackupContent, 'chunks'> | undefined {
  try {
    const { slot, keys, digest } = JSON.parse(String(record)) as BackupContent;
    const counts = [slot, keys].every((count) => Number.isSafeInteger(count) && count >= 0);
    return counts && typeof digest === 'string' ? { slot, keys, digest } : undefined;
  } catch {
    return undefined;
  }
}

async function* readRecords(path: string, file: FileHandle): AsyncGenerator<Buffer, undefined> {
  const readUpTo = async (length: number): Promise<Buffer> => {
    const bytes = Buffer.alloc(length);
    let filled = 0;
    for (let got = 1; got > 0 && filled < length; filled += got) {
      const reading = file.read(bytes, filled, length - filled);
      got = (await reading.catch((error) => unusable('read', path, error))).bytesRead;
    }
    return bytes.subarray(0, filled);
  };
  const read = async (length: number): Promise<Buffer> => {
    const bytes = await readUpTo(length);
    if (bytes.length < length) throw damaged(path, 'is cut short');
    return bytes;
  };

  if (!MAGIC.equals(await readUpTo(MAGIC.length))) throw damaged(path, 'is not a psmr backup');
  const [version] = await read(1);
  if (version !== VERSION) {
    throw new InputError(
      'TOO_NEW',
      `${path} has backup format ${version}; upgrade psmr to read it`,
    );
  }
  for (let checksum = 0; ; ) {
    const header = await read(HEADER_BYTES);
    const length = header.readUInt32BE();
    if (length !== END && length > limits.snapshotChunkBytesMax) throw damaged(path, 'is damaged');
    const bytes = await read(length === END ? 0 : length);
    checksum = extend(checksum, header, bytes);
    if (checksum !== header.readUInt32BE(4)) throw damaged(path, 'is damaged');
    if (length === END) break;
    yield bytes;
  }
  if ((await readUpTo(1)).length > 0) throw damaged(path, 'has bytes after its end');
}

function extend(checksum: number, header: Buffer, bytes: Uint8Array): number {
  const withLength = crc32(header.subarray(0, 4), checksum);
  // zlib takes a missing buffer, which is what an empty one may be, as a request to start afresh.
  return bytes.length === 0 ? withLength : crc32(bytes, withLength);
}

function damaged(path: string, what: string): InputError {
  return new InputError('DAMAGED', `${path} ${what}; use another backup`);
}

function unusable(verb: string, path: string, error: NodeJS.ErrnoException): never {
  if (error instanceof InputError) throw error;
  const missing = verb === 'read' ? 'there is no such file' : 'its directory does not exist';
  const cause = error.code === 'ENOENT' ? missing : error.message;
  const remedy = error.code === 'ENOSPC' ? '; free some space, or choose another disk' : '';
  throw new InputError('BAD_FILE', `cannot ${verb} ${path}: ${cause}${remedy}`, { cause: error });
}
