/** Bytes together with a view of exactly those bytes, for code that works a word at a time. */
export interface Memory {
  readonly bytes: Uint8Array;
  readonly view: DataView;
}

export function memoryOf(bytes: Uint8Array): Memory {
  return { bytes, view: new DataView(bytes.buffer, bytes.byteOffset, bytes.byteLength) };
}

/** Up to this length a loop beats a native copy, which needs a new view for each call. */
const LOOP_BYTES_MAX = 320;
const fill: (this: Uint8Array, content: Uint8Array, start: number, end: number) => unknown =
  Buffer.prototype.fill;

/** Copies `from[start..end)` to `to[at..)`. The two ranges must not overlap. */
export function copyBytes(from: Memory, start: number, end: number, to: Memory, at: number): void {
  if (end - start > LOOP_BYTES_MAX) {
    // `set` copies shared memory a byte at a time unless both sides are aligned alike, and `fill` does not.
    fill.call(to.bytes, from.bytes.subarray(start, end), at, at + end - start);
    return;
  }
  const source = from.view;
  const target = to.view;
  const shift = at - start;
  let i = start;
  for (; i + 4 <= end; i += 4) target.setInt32(i + shift, source.getInt32(i, true), true);
  for (; i < end; i++) target.setUint8(i + shift, source.getUint8(i));
}

/** MurmurHash3 (x86, 32 bits) of `view[start..end)`, as a signed integer. */
export function hashBytes(view: DataView, start: number, end: number, seed = 0): number {
  let hash = seed | 0;
  let i = start;
  for (; i + 4 <= end; i += 4) {
    hash ^= scramble(view.getInt32(i, true));
    hash = (Math.imul((hash << 13) | (hash >>> 19), 5) + 0xe6546b64) | 0;
  }
  let tail = 0;
  for (let shift = 0; i < end; i++, shift += 8) tail |= view.getUint8(i) << shift;
  hash ^= scramble(tail) ^ (end - start);
  hash = Math.imul(hash ^ (hash >>> 16), 0x85ebca6b);
  hash = Math.imul(hash ^ (hash >>> 13), 0xc2b2ae35);
  return hash ^ (hash >>> 16);
}

function scramble(word: number): number {
  const spread = Math.imul(word, 0xcc9e2d51);
  return Math.imul((spread << 15) | (spread >>> 17), 0x1b873593);
}
