import type { Reader, Writer } from '@psmr/core';
import { checkSize, malformed, storeLimits } from '../wire.js';
import type { Bytes, Range, RangeEntry, RangeResult } from './types.js';

const NO_VALUE = Buffer.alloc(0);

/** A range as its two ends. Without `to` it has no end. */
interface RangeEnds {
  readonly from: Uint8Array;
  readonly to: Uint8Array | undefined;
}

/** Throws if the range is malformed. */
export function endsOf({ prefix, from, to }: Range): RangeEnds {
  if (prefix !== undefined) {
    if (from !== undefined || to !== undefined) {
      throw malformed('a range has either a prefix, or from and to; give only one kind');
    }
    const start = bytesOf('a prefix', prefix);
    return { from: start, to: successorOf(start) };
  }
  const ends = {
    from: bytesOf('from', from === undefined ? '' : from),
    to: to === undefined ? to : bytesOf('to', to),
  };
  if (ends.to && Buffer.compare(ends.from, ends.to) > 0) {
    throw malformed(
      'the range ends before it begins; swap from and to, and use reverse to go backwards',
    );
  }
  return ends;
}

export function writeEnds(writer: Writer, { from, to }: RangeEnds): void {
  writer.bin(from);
  if (to) writer.bin(to);
  else writer.nil();
}

/** The page is copied once, and its keys and values are views of that copy. */
export function readPage(reply: Reader): RangeResult {
  reply.arrayLength();
  const count = reply.arrayLength();
  const start = reply.at;
  for (let left = count; left > 0; left--) {
    reply.arrayLength();
    reply.bin();
    if (!reply.nil()) reply.bin();
    reply.bigint();
  }
  const page = Buffer.allocUnsafe(reply.at - start);
  page.set(reply.bytes.subarray(start, reply.at));
  const { buffer, byteOffset } = page;
  const view = (from: number): Buffer =>
    Buffer.from(buffer, byteOffset + from - start, reply.at - from);
  const entries: RangeEntry[] = [];
  reply.at = start;
  while (entries.length < count) {
    reply.arrayLength();
    entries.push({
      key: view(reply.bin()),
      value: reply.nil() ? NO_VALUE : view(reply.bin()),
      revision: reply.bigint(),
    });
  }
  return { entries, next: reply.nil() ? undefined : reply.binCopy() };
}

/** The first key after all that begin with the prefix. There is none if the prefix is all 0xff. */
function successorOf(prefix: Uint8Array): Uint8Array | undefined {
  const last = prefix.findLastIndex((byte) => byte < 0xff);
  if (last < 0) return undefined;
  const successor = Buffer.from(prefix.subarray(0, last + 1));
  successor[last]!++;
  return successor;
}

function bytesOf(what: string, given: Bytes): Uint8Array {
  const bytes = typeof given === 'string' ? Buffer.from(given) : given;
  if (!(bytes instanceof Uint8Array)) throw malformed(`${what} must be a string or a Uint8Array`);
  checkSize(what, bytes.length, storeLimits.keyBytesMax);
  return bytes;
}
