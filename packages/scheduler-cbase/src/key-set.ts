import { type AccessSet, limits } from '@psmr/core';

// How a key is used. A write has the bit of a read too, so that `|` gives the stronger use.
const UNUSED = 0;
export const READ = 1;
export const WRITE = 3;

const SPARSENESS = 16;

/** The keys of one transaction, in a table so sparse that most misses cost one probe. */
export class KeySet {
  private readonly hashes = new Int32Array(SPARSENESS * limits.keysPerCommandMax);
  private readonly uses = new Uint8Array(SPARSENESS * limits.keysPerCommandMax);
  private mask = 0;

  load(access: AccessSet): void {
    this.uses.fill(UNUSED, 0, this.mask + 1);
    const keys = Math.max(access.count, SPARSENESS);
    this.mask = (SPARSENESS << (32 - Math.clz32(keys - 1))) - 1;
    for (let key = 0; key < access.count; key++) {
      const place = this.placeOf(access.hashes[key]!);
      this.hashes[place] = access.hashes[key]!;
      this.uses[place]! |= access.writes[key] ? WRITE : READ;
    }
  }

  conflictsWith(hash: number, use: number): boolean {
    const own = this.uses[this.placeOf(hash)]!;
    return own !== UNUSED && (own | use) === WRITE;
  }

  private placeOf(hash: number): number {
    let place = hash & this.mask;
    while (this.uses[place] !== UNUSED && this.hashes[place] !== hash) {
      place = (place + 1) & this.mask;
    }
    return place;
  }
}
