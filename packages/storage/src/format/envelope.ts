/**
 * The start of a standing file, a segment or a snapshot. Every format version keeps this layout, so
 * that a newer file can be told from a damaged one.
 *
 *   magic (8) | version u32 | length u32 | JSON (length) | CRC-32 of all that u32
 */

import { crc32 } from 'node:zlib';
import { newerFormat } from '../base/errors.js';
import { viewOf } from '../disk/files.js';

const FORMAT_VERSION = 1;
const VERSION_AT = 8;
const LENGTH_AT = 12;
const JSON_AT = 16;
const CHECKSUM_BYTES = 4;

export type Magic = 'psmr-std' | 'psmr-log' | 'psmr-snp';
export type Fields = Readonly<Record<string, unknown>>;

export function encodeEnvelope(magic: Magic, fields: object): Uint8Array {
  const json = Buffer.from(JSON.stringify(fields));
  const end = JSON_AT + json.length;
  const bytes = Buffer.alloc(end + CHECKSUM_BYTES);
  bytes.write(magic);
  bytes.writeUInt32LE(FORMAT_VERSION, VERSION_AT);
  bytes.writeUInt32LE(json.length, LENGTH_AT);
  bytes.set(json, JSON_AT);
  bytes.writeUInt32LE(crc32(bytes.subarray(0, end)), end);
  return bytes;
}

/** Undefined unless `bytes` begins with a whole envelope. `path` is for the error message. */
export function decodeEnvelope(
  magic: Magic,
  bytes: Uint8Array,
  path: string,
): { fields: Fields; sizeBytes: number } | undefined {
  const text = (start: number, end: number): string =>
    Buffer.from(bytes.subarray(start, end)).toString();
  if (bytes.length < JSON_AT || text(0, VERSION_AT) !== magic) return undefined;
  const view = viewOf(bytes);
  const end = JSON_AT + view.getUint32(LENGTH_AT, true);
  if (end + CHECKSUM_BYTES > bytes.length) return undefined;
  if (view.getUint32(end, true) !== crc32(bytes.subarray(0, end))) return undefined;
  const version = view.getUint32(VERSION_AT, true);
  if (version > FORMAT_VERSION) throw newerFormat(path, version);
  try {
    const fields: unknown = JSON.parse(text(JSON_AT, end));
    return isFields(fields) ? { fields, sizeBytes: end + CHECKSUM_BYTES } : undefined;
  } catch {
    return undefined;
  }
}

export function isFields(value: unknown): value is Fields {
  return typeof value === 'object' && value !== null;
}

export function isCount(value: unknown): value is number {
  return Number.isSafeInteger(value) && (value as number) >= 0;
}
