// A revision is a log position as one number: the slot times 2²⁰, plus the command's place in its
// batch. A batch holds fewer commands than that.

import type { Writer } from './writer.js';

const OFFSET_BITS = 20;
const UINT_64 = 0xcf;

export interface Position {
  readonly slot: number;
  readonly offset: number;
}

export const revisions = {
  /** No command has this place, so it stands for the end of a slot. */
  offsetMax: 2 ** OFFSET_BITS - 1,

  of({ slot, offset }: Position): bigint {
    return (BigInt(slot) << BigInt(OFFSET_BITS)) + BigInt(offset);
  },

  positionOf(revision: bigint): Position {
    return {
      slot: Number(revision >> BigInt(OFFSET_BITS)),
      offset: Number(BigInt.asUintN(OFFSET_BITS, revision)),
    };
  },

  /** Writes what `of` gives, without making a `bigint`. */
  write(out: Writer, { slot, offset }: Position): void {
    const slotsPerWord = 2 ** (32 - OFFSET_BITS);
    const low = (slot % slotsPerWord) * 2 ** OFFSET_BITS + offset;
    const at = out.claim(9);
    out.view.setUint8(at, UINT_64);
    out.view.setUint32(at + 1, Math.floor(slot / slotsPerWord) + Math.floor(low / 2 ** 32));
    out.view.setUint32(at + 5, low >>> 0);
  },
};
