// A revision is the log position of a key's last write as one number: the slot times 2²⁰, plus the
// command's place in its batch. A batch holds fewer commands than that. An absent key has revision 0.

import type { Writer } from '@psmr/core';
import type { Found } from '../memory/entries.js';

const OFFSET_BITS = 20;
const UINT_64 = 0xcf;

export function revisionOf(found: Found | undefined): bigint {
  return found ? (BigInt(found.slot) << BigInt(OFFSET_BITS)) + BigInt(found.offset) : 0n;
}

/** Writes what `revisionOf` gives, without making a `bigint`. */
export function writeRevision(out: Writer, { slot, offset }: Found): void {
  const slotsPerWord = 2 ** (32 - OFFSET_BITS);
  const low = (slot % slotsPerWord) * 2 ** OFFSET_BITS + offset;
  const at = out.claim(9);
  out.view.setUint8(at, UINT_64);
  out.view.setUint32(at + 1, Math.floor(slot / slotsPerWord) + Math.floor(low / 2 ** 32));
  out.view.setUint32(at + 5, low >>> 0);
}
