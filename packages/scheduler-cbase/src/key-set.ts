import { type AccessSet, limits } from '@psmr/core';

// How a key is used. A write has the bit of a read too, so that `|` gives the stronger use.
const UNUSED = 0;
export const READ = 1;
export const WRITE = 3;

const SPARSENESS = 16;

/** The keys of one command, in a table so sparse that most misses cost one probe. */
export class KeySet {
  private readonly hashes = new Int32Array(SPARSENESS * limits.keysPerCommandMax);
  private readonly uses = new Uint8Array(SPARSENESS * limits.keysPerCommandMax);
  private mask = 0;

  load(access: AccessSet): void {
    this.uses.fill(UNUSED, 0, this.mask + 1);
    const keys = Math.max(access.count, SPARSENESS);
    this.mask = (SPARSENESS << (32 - Math.clz32(keys - 1))) - 1;
    for (let key = 0; key < access.count; key++) {
      const cell = this.cellOf(access.hashes[key]!);
      this.hashes[cell] = access.hashes[key]!;
      this.uses[cell]! |= access.writes[key] ? WRITE : READ;
    }
  }

  conflictsWith(hash: number, use: number): boolean {
    const own = this.uses[this.cellOf(hash)]!;
    return own !== UNUSED && (own | use) === WRITE;
  }

  private cellOf(hash: number): number {
    let cell = hash & this.mask;
    while (this.uses[cell] !== UNUSED && this.hashes[cell] !== hash) {
      cell = (cell + 1) & this.mask;
    }
    return cell;
  }
}
