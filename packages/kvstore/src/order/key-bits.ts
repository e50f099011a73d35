// The ordered index reads a key as a string of bits that sorts as its bytes do. Each byte gives nine: a 1
// for "the key goes on", and then its own eight. After its end a key is all zeros. A bit's position is
// sixteen times the index of its byte, plus its place among the nine.

import type { Span } from '../memory/key.js';

/** What `firstDifference` gives for equal keys. It lies beyond every position. */
export const NO_DIFFERENCE = 2 ** 30;

/** The position of the first bit that follows this many bytes. */
export function positionAfter(bytes: number): number {
  return bytes << 4;
}

export function nineBitsOf(key: Span, byte: number): number {
  const at = key.at + byte;
  return at < key.end ? 0x100 | key.view.getUint8(at) : 0;
}

export function bitOf(key: Span, position: number): number {
  return (nineBitsOf(key, position >> 4) >> (8 - (position & 15))) & 1;
}

export function firstDifference(a: Span, b: Span): number {
  const lengthA = a.end - a.at;
  const lengthB = b.end - b.at;
  const length = Math.min(lengthA, lengthB);
  let i = 0;
  while (i + 4 <= length && a.view.getInt32(a.at + i) === b.view.getInt32(b.at + i)) i += 4;
  for (; i < length; i++) {
    const difference = a.view.getUint8(a.at + i) ^ b.view.getUint8(b.at + i);
    if (difference !== 0) return positionAfter(i) + Math.clz32(difference) - 23;
  }
  return lengthA === lengthB ? NO_DIFFERENCE : positionAfter(length);
}

/** Negative if `a` comes first in byte order, and 0 if the two are equal. */
export function compareKeys(a: Span, b: Span): number {
  const position = firstDifference(a, b);
  return position === NO_DIFFERENCE ? 0 : 2 * bitOf(a, position) - 1;
}
