// Messages are written straight into the buffer that goes to the socket. msgpackr would copy each
// `bin` once more, and would write integers from 2³² as floats.

import { PsmrError, type Writer } from '@psmr/core';
import { DEPTH_MAX, FRAME_VERSION, LENGTH_BYTES } from './frame.js';

/** Appends one frame, or throws and appends nothing. */
export function encodeFrame(writer: Writer, message: unknown): void {
  const start = writer.claim(LENGTH_BYTES + 1);
  try {
    encode(writer, message, 0);
  } catch (error) {
    writer.length = start;
    throw error;
  }
  writer.view.setUint32(start, writer.length - start - LENGTH_BYTES);
  writer.view.setUint8(start + LENGTH_BYTES, FRAME_VERSION);
}

function encode(writer: Writer, value: unknown, depth: number): void {
  if (typeof value === 'number') encodeNumber(writer, value);
  else if (typeof value === 'string') encodeString(writer, value);
  else if (value instanceof Uint8Array) writer.bin(value);
  else if (typeof value === 'boolean') writer.boolean(value);
  else if (value === null || value === undefined) writer.nil();
  else if (typeof value === 'bigint' && BigInt.asIntN(64, value) === value) writer.bigint(value);
  else if (depth === DEPTH_MAX) throw unsendable(`more than ${DEPTH_MAX} levels of nesting`);
  else if (Array.isArray(value)) {
    writer.arrayHeader(value.length);
    for (let i = 0; i < value.length; i++) encode(writer, value[i], depth + 1);
  } else encodeMap(writer, value, depth + 1);
}

function encodeNumber(writer: Writer, value: number): void {
  if (!Number.isSafeInteger(value)) {
    const at = writer.claim(9);
    writer.view.setUint8(at, 0xcb);
    writer.view.setFloat64(at + 1, value);
  } else if (value >= 0) writer.uint(value);
  else writer.bigint(BigInt(value));
}

/** Most strings are short ASCII tags, which a loop writes faster than a native call. */
function encodeString(writer: Writer, text: string): void {
  if (text.length < 32) {
    const at = writer.claim(1 + text.length);
    const bytes = writer.bytes;
    let seen = 0;
    bytes[at] = 0xa0 | text.length;
    for (let i = 0; i < text.length; i++) {
      const code = text.charCodeAt(i);
      seen |= code;
      bytes[at + 1 + i] = code;
    }
    if (seen < 0x80) return;
    writer.length = at;
  }
  writer.string(text);
}

/** A field that is `undefined` is left out, so that it reads as `undefined` at the other end. */
function encodeMap(writer: Writer, value: unknown, depth: number): void {
  const kind = Object.prototype.toString.call(value);
  if (kind !== '[object Object]') throw unsendable(`this ${kind.slice(8, -1)}`);
  const fields = value as Record<string, unknown>;
  const keys = Object.keys(fields);
  const short = keys.length < 16;
  const at = writer.claim(short ? 1 : 5);
  let count = 0;
  for (const key of keys) {
    const field = fields[key];
    if (field === undefined) continue;
    encodeString(writer, key);
    encode(writer, field, depth);
    count++;
  }
  writer.view.setUint8(at, short ? 0x80 | count : 0xdf);
  if (!short) writer.view.setUint32(at + 1, count);
}

function unsendable(what: string): PsmrError {
  return new PsmrError(
    'UNSENDABLE',
    `a message cannot hold ${what}; use arrays, plain objects, numbers, strings and bytes`,
  );
}
