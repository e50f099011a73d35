import type { Memory, Reader } from '@psmr/core';

/** The range `[at..end)` of some memory. A `Reader` is one. */
export interface Span extends Memory {
  readonly at: number;
  readonly end: number;
}

/** Whether `view` holds the bytes of `span` from `start` on. The caller has compared the lengths. */
export function holdsAt(view: DataView, start: number, span: Span): boolean {
  const { view: other, end } = span;
  const shift = start - span.at;
  let i = span.at;
  for (; i + 4 <= end; i += 4) {
    if (view.getInt32(i + shift, true) !== other.getInt32(i, true)) return false;
  }
  for (; i < end; i++) if (view.getUint8(i + shift) !== other.getUint8(i)) return false;
  return true;
}

export function sameBytes(a: Span, b: Span): boolean {
  return a.end - a.at === b.end - b.at && holdsAt(a.view, a.at, b);
}

/** The bytes of `view[start..end)`, fewer than four, as one word. */
export function tailWord(view: DataView, start: number, end: number): number {
  let word = 0;
  for (let i = start; i < end; i++) word |= view.getUint8(i) << ((i - start) << 3);
  return word;
}

export function rotate(word: number, bits: number): number {
  return (word << bits) | (word >>> (32 - bits));
}

/** Spreads tags over a table in a way that cannot be foreseen without `secret`. */
export function scatter(tag: number, secret: number): number {
  const mixed = Math.imul(tag ^ secret, secret | 1);
  return Math.imul(mixed ^ (mixed >>> 16), 0x9e3779b1);
}

const NOTHING = new DataView(new ArrayBuffer(0));

/**
 * A key's bytes, on loan, with their 64-bit hash. The hash is the same on every replica, because it
 * orders scans, expiry and snapshots. It uses SipHash's rounds on 32-bit words: unlike MurmurHash,
 * these have no known recipe for making many keys collide.
 */
export class Key implements Span {
  bytes: Uint8Array = new Uint8Array(NOTHING.buffer);
  view: DataView = NOTHING;
  at = 0;
  end = 0;
  /** The half of the hash whose top bits pick the segment. */
  high = 0;
  /** The half that tells keys apart within a segment. */
  tag = 0;

  get segment(): number {
    return this.high >>> 22;
  }

  /** Takes the next `bin` of `input`. */
  read(input: Reader): this {
    const start = input.bin();
    return this.focus(input, start, input.at);
  }

  focus(memory: Memory, start: number, end: number): this {
    this.bytes = memory.bytes;
    this.view = memory.view;
    this.at = start;
    this.end = end;
    this.hash();
    return this;
  }

  private hash(): void {
    const { view, at, end } = this;
    const wholeWords = (end - at) >> 2;
    let a = 0x3c6ef372;
    let b = 0x510e527f;
    let c = 0x1f83d9ab;
    let d = 0x5be0cd19;
    // A round for each whole word, one for the tail and the length, and three to finish.
    for (let round = 0; round < wholeWords + 4; round++) {
      let word = 0;
      if (round < wholeWords) word = view.getInt32(at + (round << 2), true);
      else if (round > wholeWords) c ^= 0xff;
      else word = tailWord(view, at + (round << 2), end) | ((end - at) << 24);
      d ^= word;
      a = (a + b) | 0;
      c = (c + d) | 0;
      b = rotate(b, 5) ^ a;
      d = rotate(d, 8) ^ c;
      a = (rotate(a, 16) + d) | 0;
      c = (c + b) | 0;
      d = rotate(d, 7) ^ a;
      b = rotate(b, 13) ^ c;
      c = rotate(c, 16);
      a ^= word;
    }
    this.high = a ^ c;
    this.tag = b ^ d;
  }
}
