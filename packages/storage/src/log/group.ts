/**
 * A group is what one sync adds to the log. It is recovered whole or not at all.
 *
 *   header  mark (8) | number f64 | position u32 | body length u32 | body CRC u32 | header CRC u32
 *   body    commitIndex f64 | acceptances u32
 *           for each acceptance: ballot f64 | firstSlot f64 | values u32 | each value's length u32
 *           the bytes of all the values
 *
 * The mark is the segment's own and no client learns it, so neither a value nor what a recycled
 * file held before can pass for a header.
 */

import { crc32 } from 'node:zlib';
import type { Acceptance } from '@psmr/core';
import { viewOf } from '../disk/files.js';
import { isCount } from '../format/envelope.js';

export const MARK_BYTES = 8;
const NUMBER_AT = 8;
const POSITION_AT = 16;
const LENGTH_AT = 20;
const BODY_CHECKSUM_AT = 24;
const CHECKSUM_AT = 28;
export const GROUP_HEADER_BYTES = 32;
const BODY_FIELDS_BYTES = 12;
const ACCEPTANCE_FIELDS_BYTES = 20;
const LENGTH_BYTES = 4;
export const EMPTY_GROUP_BYTES = GROUP_HEADER_BYTES + BODY_FIELDS_BYTES;
/** A group up to this size is copied into one piece; a larger one is written from where it lies. */
const JOINED_BYTES_MAX = 256 * 1024;

export interface GroupBody {
  readonly commitIndex: number;
  readonly acceptances: readonly Acceptance[];
}

export interface Group extends GroupBody {
  /** `EMPTY_GROUP_BYTES`, and `acceptanceBytes` of each acceptance. */
  readonly sizeBytes: number;
}

export interface GroupHeader {
  readonly number: number;
  readonly end: number;
  readonly bodyChecksum: number;
}

export function acceptanceBytes({ values }: Acceptance): number {
  let sizeBytes = ACCEPTANCE_FIELDS_BYTES;
  for (const value of values) sizeBytes += LENGTH_BYTES + value.length;
  return sizeBytes;
}

export class GroupEncoder {
  private scratch = new Uint8Array(0);
  private view = viewOf(this.scratch);
  private checkedHeader = this.scratch;

  /** The parts are good until the next call. A small group comes as one. */
  encode(group: Group, mark: Uint8Array, number: number, position: number): Uint8Array[] {
    const { acceptances, sizeBytes } = group;
    const joined = sizeBytes <= JOINED_BYTES_MAX;
    this.reserve(joined ? sizeBytes : tableEnd(acceptances));
    const { scratch, view } = this;
    let end = this.writeTable(group);
    if (joined) {
      for (const { values } of acceptances) {
        for (const value of values) {
          scratch.set(value, end);
          end += value.length;
        }
      }
    }
    const parts: Uint8Array[] = [scratch.subarray(0, end)];
    let checksum = crc32(scratch.subarray(GROUP_HEADER_BYTES, end));
    if (!joined) {
      for (const value of acceptances.flatMap(({ values }) => values)) {
        // zlib starts afresh when it is given no memory, as it may be for an empty array.
        if (value.length === 0) continue;
        checksum = crc32(value, checksum);
        parts.push(value);
      }
    }
    scratch.set(mark);
    view.setFloat64(NUMBER_AT, number, true);
    view.setUint32(POSITION_AT, position, true);
    view.setUint32(LENGTH_AT, sizeBytes - GROUP_HEADER_BYTES, true);
    view.setUint32(BODY_CHECKSUM_AT, checksum, true);
    view.setUint32(CHECKSUM_AT, crc32(this.checkedHeader), true);
    return parts;
  }

  private writeTable({ commitIndex, acceptances }: Group): number {
    const { view } = this;
    view.setFloat64(GROUP_HEADER_BYTES, commitIndex, true);
    view.setUint32(GROUP_HEADER_BYTES + 8, acceptances.length, true);
    let at = EMPTY_GROUP_BYTES;
    for (const { ballot, firstSlot, values } of acceptances) {
      view.setFloat64(at, ballot, true);
      view.setFloat64(at + 8, firstSlot, true);
      view.setUint32(at + 16, values.length, true);
      at += ACCEPTANCE_FIELDS_BYTES;
      for (const value of values) {
        view.setUint32(at, value.length, true);
        at += LENGTH_BYTES;
      }
    }
    return at;
  }

  private reserve(sizeBytes: number): void {
    if (sizeBytes <= this.scratch.length) return;
    this.scratch = new Uint8Array(2 ** Math.ceil(Math.log2(sizeBytes)));
    this.view = viewOf(this.scratch);
    this.checkedHeader = this.scratch.subarray(0, CHECKSUM_AT);
  }
}

function tableEnd(acceptances: readonly Acceptance[]): number {
  return acceptances.reduce(
    (end, { values }) => end + ACCEPTANCE_FIELDS_BYTES + LENGTH_BYTES * values.length,
    EMPTY_GROUP_BYTES,
  );
}

/** The header at `position` of a segment, if a sound one was written there. */
export function decodeHeader(
  segment: Uint8Array,
  mark: Uint8Array,
  position: number,
): GroupHeader | undefined {
  const header = segment.subarray(position, position + GROUP_HEADER_BYTES);
  if (header.length < GROUP_HEADER_BYTES) return undefined;
  if (!mark.every((byte, index) => header[index] === byte)) return undefined;
  const view = viewOf(header);
  if (view.getUint32(CHECKSUM_AT, true) !== crc32(header.subarray(0, CHECKSUM_AT)))
    return undefined;
  if (view.getUint32(POSITION_AT, true) !== position) return undefined;
  return {
    number: view.getFloat64(NUMBER_AT, true),
    end: position + GROUP_HEADER_BYTES + view.getUint32(LENGTH_AT, true),
    bodyChecksum: view.getUint32(BODY_CHECKSUM_AT, true),
  };
}

/** The body that follows the header at `position`, if all of it is there and its checksum holds. */
export function checkedBody(
  segment: Uint8Array,
  position: number,
  header: GroupHeader,
): Uint8Array | undefined {
  if (header.end > segment.length) return undefined;
  const body = segment.subarray(position + GROUP_HEADER_BYTES, header.end);
  return crc32(body) === header.bodyChecksum ? body : undefined;
}

/** Undefined if it is malformed. The values are views of `body`. */
export function decodeBody(body: Uint8Array): GroupBody | undefined {
  if (body.length < BODY_FIELDS_BYTES) return undefined;
  const view = viewOf(body);
  const commitIndex = view.getFloat64(0, true);
  const rows: { ballot: number; firstSlot: number; count: number; lengthsAt: number }[] = [];
  let at = BODY_FIELDS_BYTES;
  for (let left = view.getUint32(8, true); left > 0; left--) {
    const lengthsAt = at + ACCEPTANCE_FIELDS_BYTES;
    if (lengthsAt > body.length) return undefined;
    const ballot = view.getFloat64(at, true);
    const firstSlot = view.getFloat64(at + 8, true);
    const count = view.getUint32(at + 16, true);
    at = lengthsAt + count * LENGTH_BYTES;
    if (at > body.length || !isCount(ballot) || !isCount(firstSlot)) return undefined;
    rows.push({ ballot, firstSlot, count, lengthsAt });
  }
  const acceptances = rows.map(({ ballot, firstSlot, count, lengthsAt }) => {
    const values: Uint8Array[] = [];
    for (let index = 0; index < count; index++) {
      const start = at;
      at += view.getUint32(lengthsAt + index * LENGTH_BYTES, true);
      values.push(body.subarray(start, at));
    }
    return { ballot, firstSlot, values };
  });
  return at === body.length && isCount(commitIndex) ? { commitIndex, acceptances } : undefined;
}
