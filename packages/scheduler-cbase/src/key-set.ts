import { limits } from '@psmr/core';
import { type Claims, WRITE } from './claims.js';

const UNUSED = 0;
const SPARSENESS = 16;

/** The claims of one command, in a table so sparse that most misses cost one probe. */
export class KeySet {
  private readonly hashes = new Int32Array(SPARSENESS * limits.keysPerCommandMax);
  private readonly uses = new Uint8Array(SPARSENESS * limits.keysPerCommandMax);
  private mask = 0;

  load(claims: Claims): void {
    this.uses.fill(UNUSED, 0, this.mask + 1);
    const keys = Math.max(claims.count, SPARSENESS);
    this.mask = (SPARSENESS << (32 - Math.clz32(keys - 1))) - 1;
    for (let key = 0; key < claims.count; key++) {
      const cell = this.cellOf(claims.hashes[key]!);
      this.hashes[cell] = claims.hashes[key]!;
      this.uses[cell]! |= claims.modes[key]!;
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
