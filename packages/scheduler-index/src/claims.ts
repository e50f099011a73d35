import { type AccessSet, limits } from '@psmr/core';

// A claim is what one transaction asks of one slot: the slot's number, then a bit for writing.

/** Every transaction reads this slot and a barrier writes it, so barriers need no other code. */
export const GATE_SLOT = 0;

export const claimOn = (slot: number, write: number): number => (slot << 1) | write;
export const slotOf = (claim: number): number => claim >> 1;
export const isWrite = (claim: number): boolean => (claim & 1) === 1;

/** The claims of one transaction, one for each slot, so that it never queues behind itself. */
export class Claims {
  readonly list = new Int32Array(1 + limits.keysPerCommandMax);
  count = 0;
  /** An open-addressed table of places in `list`, of which each call uses only what it needs. */
  private readonly places = new Uint16Array(2 * limits.keysPerCommandMax);
  private readonly slots: number;

  constructor(slots: number) {
    this.slots = slots;
  }

  gather(access: AccessSet): void {
    const { list, places } = this;
    list[0] = claimOn(GATE_SLOT, access.barrier ? 1 : 0);
    const keys = access.barrier ? 0 : access.count;
    const mask = (2 << (32 - Math.clz32(Math.max(keys - 1, 0)))) - 1;
    for (let i = 0; i <= mask; i++) places[i] = 0;
    let count = 1;
    for (let key = 0; key < keys; key++) {
      const slot = 1 + ((access.hashes[key]! & 0x7fff_ffff) % this.slots);
      let probe = slot & mask;
      while (places[probe] !== 0 && slotOf(list[places[probe]!]!) !== slot) {
        probe = (probe + 1) & mask;
      }
      if (places[probe] === 0) {
        places[probe] = count;
        list[count++] = claimOn(slot, access.writes[key]!);
      } else {
        list[places[probe]!]! |= access.writes[key]!;
      }
    }
    this.count = count;
  }
}
