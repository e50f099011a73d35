import { InputError } from '@psmr/core';
// This entry point never loads the native addon, which decodes some strings differently.
import { Unpackr } from 'msgpackr/unpack';
import { malformed } from './errors.js';
import { DEPTH_MAX, FRAME_VERSION } from './frame.js';

/** V8 may give an object a thousand empty cells for one key that reads as an index. */
const NUMERIC_KEY_VALUES = 128;
const LARGE_FRAME_BYTES = 64 * 1024;
const TINY_BIN_BYTES = 4096;

const unpackr = new Unpackr({
  useRecords: false,
  structuredClone: false,
  mapsAsObjects: true,
  // Numbers up to 2⁵³, and bigints beyond. The declarations leave this setting out.
  int64AsType: 'auto' as 'number',
});

/** Decodes what follows a frame's length, `bytes[start..end)`. Large bins alias `bytes`. */
export function decodeFrame(bytes: Buffer, start: number, end: number, valuesMax: number): unknown {
  if (bytes[start] !== FRAME_VERSION) {
    throw new InputError(
      'BAD_VERSION',
      `frame version ${bytes[start]} is not the supported version ${FRAME_VERSION}; upgrade the older end`,
    );
  }
  if (new Checker(bytes, end, valuesMax).skipValue(start + 1, 0) !== end) {
    throw malformed('its value does not end where it does');
  }
  const message: unknown = unpackr.unpack(bytes, { start: start + 1, end });
  return end - start > LARGE_FRAME_BYTES ? detachTinyBins(message) : message;
}

/** Walks a value without building it, since msgpackr bounds neither depth nor extensions. */
class Checker {
  private readonly bytes: Buffer;
  private readonly end: number;
  private readonly valuesMax: number;
  private values = 1;

  constructor(bytes: Buffer, end: number, valuesMax: number) {
    this.bytes = bytes;
    this.end = end;
    this.valuesMax = valuesMax;
  }

  /** Returns where the value at `at` ends, which may be past the frame. */
  skipValue(at: number, depth: number): number {
    const type = this.unsigned(at, 1);
    const next = at + 1;
    if (type < 0x80 || type >= 0xe0) return next;
    if (type < 0x90) return this.skipMap(next, type & 0x0f, depth);
    if (type < 0xa0) return this.skipArray(next, type & 0x0f, depth);
    if (type < 0xc0) return next + (type & 0x1f);
    if (type === 0xc0 || type === 0xc2 || type === 0xc3) return next;
    if (type >= 0xc4 && type <= 0xc6) return this.skipSized(next, 1 << (type - 0xc4));
    if (type >= 0xca && type <= 0xd3) return next + (1 << (type & 3));
    if (type >= 0xd9 && type <= 0xdb) return this.skipSized(next, 1 << (type - 0xd9));
    if (type < 0xdc) throw malformed(`type 0x${type.toString(16)} is not plain MessagePack`);
    const width = type & 1 ? 4 : 2;
    const count = this.unsigned(next, width);
    return type < 0xde
      ? this.skipArray(next + width, count, depth)
      : this.skipMap(next + width, count, depth);
  }

  private skipArray(start: number, count: number, depth: number): number {
    this.admit(count, depth);
    let at = start;
    for (let i = 0; i < count; i++) at = this.skipValue(at, depth + 1);
    return at;
  }

  private skipMap(start: number, count: number, depth: number): number {
    this.admit(2 * count, depth);
    let at = start;
    for (let i = 0; i < count; i++) {
      const type = this.unsigned(at, 1);
      const short = (type & 0xe0) === 0xa0;
      if (!short && type !== 0xd9) throw malformed('a key is not a string of at most 255 bytes');
      const first = this.bytes[at + (short ? 1 : 2)] ?? 0;
      if (first >= 0x30 && first <= 0x39) this.admit(NUMERIC_KEY_VALUES, depth);
      at = this.skipValue(this.skipValue(at, depth + 1), depth + 1);
    }
    return at;
  }

  private skipSized(at: number, width: number): number {
    return at + width + this.unsigned(at, width);
  }

  private admit(count: number, depth: number): void {
    this.values += count;
    if (depth === DEPTH_MAX) throw malformed(`it nests more than ${DEPTH_MAX} levels deep`);
    if (this.values > this.valuesMax) throw malformed(`it holds over ${this.valuesMax} values`);
  }

  private unsigned(at: number, width: number): number {
    if (at + width > this.end) throw malformed('a value is cut short');
    return width === 1 ? this.bytes[at]! : this.bytes.readUIntBE(at, width);
  }
}

/** Whoever keeps a tiny bin should not keep its whole frame alive. */
function detachTinyBins(value: unknown): unknown {
  if (value instanceof Uint8Array) {
    return value.length < TINY_BIN_BYTES ? Buffer.from(value) : value;
  }
  if (Array.isArray(value)) return value.map(detachTinyBins);
  if (typeof value === 'object' && value !== null) {
    const fields = value as Record<string, unknown>;
    for (const key of Object.keys(fields)) fields[key] = detachTinyBins(fields[key]);
  }
  return value;
}
