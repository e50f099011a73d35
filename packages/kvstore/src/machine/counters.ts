// Counters are stored as decimal text, in the one spelling that printing the number would give.

import { InputError, memoryOf, Reader } from '@psmr/core';
import type { Found } from '../memory/entries.js';
import type { Span } from '../memory/key.js';
import { fitsInt64 } from '../wire.js';

const TEXT_BYTES_MAX = '-9223372036854775808'.length;
const EXACT_DIGITS_MAX = 15;
const MINUS = 0x2d;
const ZERO = 0x30;

const scratch = memoryOf(new Uint8Array(TEXT_BYTES_MAX));
const printed = new Reader();

/** An absent key counts as 0. */
export function readCounter(found: Found | undefined): bigint {
  if (!found) return 0n;
  const { view, bytes, at, end } = found.value;
  const negative = at < end && view.getUint8(at) === MINUS;
  const first = negative ? at + 1 : at;
  if (first === end || end - at > TEXT_BYTES_MAX) throw notAnInteger();
  if (view.getUint8(first) === ZERO && end - at > 1) throw notAnInteger();
  let magnitude = 0;
  for (let i = first; i < end; i++) {
    const digit = view.getUint8(i) - ZERO;
    if (digit < 0 || digit > 9) throw notAnInteger();
    magnitude = magnitude * 10 + digit;
  }
  if (end - first <= EXACT_DIGITS_MAX) return BigInt(negative ? -magnitude : magnitude);
  const exact = BigInt(String.fromCharCode(...bytes.subarray(at, end)));
  if (!fitsInt64(exact)) throw notAnInteger();
  return exact;
}

/** The text is on loan until the next call. */
export function printCounter(value: bigint): Span {
  if (!fitsInt64(value)) {
    throw new InputError('OVERFLOW', 'the counter would not fit 64 bits; add a smaller amount');
  }
  const near = Number(value);
  const text = Number.isSafeInteger(near) ? String(near) : String(value);
  for (let i = 0; i < text.length; i++) scratch.bytes[i] = text.charCodeAt(i);
  return printed.focus(scratch, 0, text.length);
}

function notAnInteger(): InputError {
  return new InputError(
    'NOT_AN_INTEGER',
    'the value is not a 64-bit integer in plain decimal; put one there, or delete the key',
  );
}
