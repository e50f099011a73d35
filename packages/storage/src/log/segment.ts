/** A segment is a header, then groups, then zeros or whatever the file held before it was recycled. */

import { createHash } from 'node:crypto';
import { join } from 'node:path';
import type { DiskFile } from '../disk/disk.js';
import { overwrite, writeZeros } from '../disk/files.js';
import { decodeEnvelope, encodeEnvelope, isCount } from '../format/envelope.js';
import { segmentName } from '../format/names.js';
import { MARK_BYTES } from './group.js';

export const SEGMENT_HEADER_BYTES = 128;
export const SEGMENT_BYTES_MIN = 256;
/** Small, so that a directory is quick to make. Later segments are larger. */
export const FIRST_SEGMENT_BYTES = 32 * 1024;

export interface SegmentHeader {
  readonly number: number;
  /** Begins each of its groups. */
  readonly mark: Uint8Array;
  readonly recycled: boolean;
}

export interface Segment extends SegmentHeader {
  /** How much of the file has been written before, and so syncs without a change of metadata. */
  sizeBytes: number;
  /** Where its groups end. */
  end: number;
  /** The number of its first group, once it is in use. */
  firstGroup: number;
  /** The highest slot in its groups; 0 without any. */
  slotMax: number;
}

export interface OpenSegment {
  readonly segment: Segment;
  readonly file: DiskFile;
}

/** No number is used twice, and no client can guess `secret`. */
function markOf(number: number, secret: string): Buffer {
  return createHash('sha256').update(`${number} ${secret}`).digest().subarray(0, MARK_BYTES);
}

/** Whether a sound header has a mark that did not come from this directory's secret. */
export function isForeignSegment(header: Uint8Array, secret: string, path: string): boolean {
  const { number, mark } = decodeEnvelope('psmr-log', header, path)?.fields ?? {};
  return isCount(number) && mark !== markOf(number, secret).toString('hex');
}

export function newSegment(number: number, sizeBytes: number, secret: string): Segment {
  const mark = markOf(number, secret);
  const end = SEGMENT_HEADER_BYTES;
  return { number, mark, recycled: false, sizeBytes, end, firstGroup: 0, slotMax: 0 };
}

/** Fills a new segment's file, or heads a recycled one. The caller syncs the directory. */
export async function writeSegment(file: DiskFile, segment: Segment): Promise<void> {
  const { number, recycled, sizeBytes } = segment;
  if (!recycled) await writeZeros(file, 0, sizeBytes);
  const header = new Uint8Array(SEGMENT_HEADER_BYTES);
  const mark = Buffer.from(segment.mark).toString('hex');
  header.set(encodeEnvelope('psmr-log', { number, mark, recycled }));
  await overwrite(file, header);
}

export function decodeSegmentHeader(
  bytes: Uint8Array,
  number: number,
  directoryPath: string,
): SegmentHeader | undefined {
  const path = join(directoryPath, segmentName(number));
  const fields = decodeEnvelope('psmr-log', bytes, path)?.fields;
  if (bytes.length < SEGMENT_HEADER_BYTES || fields?.number !== number) return undefined;
  const mark = Buffer.from(typeof fields.mark === 'string' ? fields.mark : '', 'hex');
  if (mark.length !== MARK_BYTES) return undefined;
  return { number, mark, recycled: fields.recycled === true };
}
