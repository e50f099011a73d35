import { codeOf, isUnreadable, noSpace } from '../base/system-errors.js';
import type { Directory, DiskFile } from './disk.js';

const ZEROS = new Uint8Array(256 * 1024);
/** Bulk writes sync this often, so that a sync of the log never queues behind much. */
export const UNSYNCED_BYTES_MAX = 2 * 1024 * 1024;

export function viewOf(bytes: Uint8Array): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
}

function requireProgress(writtenBytes: number): number {
  if (writtenBytes > 0) return writtenBytes;
  throw noSpace();
}

export async function writeAll(
  file: DiskFile,
  parts: readonly Uint8Array[],
  position: number,
): Promise<void> {
  let rest = parts.filter((part) => part.length > 0);
  for (let at = position; rest.length > 0; ) {
    let writtenBytes = requireProgress(await file.write(rest, at));
    at += writtenBytes;
    let whole = 0;
    while (whole < rest.length && writtenBytes >= rest[whole]!.length) {
      writtenBytes -= rest[whole++]!.length;
    }
    rest = rest.slice(whole);
    if (rest[0]) rest[0] = rest[0].subarray(writtenBytes);
  }
}

export function writeAllNow(file: DiskFile, bytes: Uint8Array, position: number): void {
  let done = requireProgress(file.writeNow(bytes, position));
  while (done < bytes.length) {
    done += requireProgress(file.writeNow(bytes.subarray(done), position + done));
  }
}

/** The caller syncs the last of them. */
export async function writeZeros(file: DiskFile, start: number, end: number): Promise<void> {
  let unsyncedBytes = 0;
  for (let at = start; at < end; at += ZEROS.length) {
    if (unsyncedBytes >= UNSYNCED_BYTES_MAX) {
      await file.sync();
      unsyncedBytes = 0;
    }
    await writeAll(file, [ZEROS.subarray(0, end - at)], at);
    unsyncedBytes += ZEROS.length;
  }
}

/** The length of `bytes` without the zeros at its end. */
export function lengthBeforeZeros(bytes: Uint8Array): number {
  const stepBytes = 4096;
  const zeros = ZEROS.subarray(0, stepBytes);
  let end = bytes.length;
  while (end >= stepBytes && Buffer.compare(bytes.subarray(end - stepBytes, end), zeros) === 0) {
    end -= stepBytes;
  }
  while (end > 0 && bytes[end - 1] === 0) end--;
  return end;
}

/** The result is in memory of its own, and shorter than asked for only at the end of the file. */
export async function readAt(
  file: DiskFile,
  position: number,
  lengthBytes: number,
): Promise<Uint8Array> {
  const bytes = new Uint8Array(lengthBytes);
  for (let done = 0; done < lengthBytes; ) {
    const readBytes = await file.read(bytes.subarray(done), position + done);
    if (readBytes === 0) return bytes.subarray(0, done);
    done += readBytes;
  }
  return bytes;
}

/** Reads `bytesMax` of a file, or to its end. Undefined if the disk cannot give them back. */
export async function readFile(
  directory: Directory,
  name: string,
  bytesMax: number,
  position = 0,
): Promise<Uint8Array | undefined> {
  let file: DiskFile | undefined;
  try {
    file = await directory.open(name, 'read');
    const restBytes = Math.max(0, (await file.size()) - position);
    return await readAt(file, position, Math.min(restBytes, bytesMax));
  } catch (error) {
    if (isUnreadable(error)) return undefined;
    throw error;
  } finally {
    await file?.close();
  }
}

/** The content becomes durable; the name does when the caller syncs the directory. */
export async function createFile(
  directory: Directory,
  name: string,
  bytes: Uint8Array,
): Promise<void> {
  const file = await directory.open(name, 'create');
  await overwrite(file, bytes);
  await file.close();
}

export async function removeIfPresent(directory: Directory, name: string): Promise<void> {
  await directory.remove(name).catch((error: unknown) => {
    if (codeOf(error) !== 'ENOENT') throw error;
  });
}

/** A file system that cannot tell is taken to have room, since a full disk is survived anyway. */
export async function freeBytesOf(directory: Directory): Promise<number> {
  return (await directory.freeBytes?.().catch(() => undefined)) ?? Number.POSITIVE_INFINITY;
}

export async function overwrite(file: DiskFile, bytes: Uint8Array): Promise<void> {
  await writeAll(file, [bytes], 0);
  await file.sync();
}
