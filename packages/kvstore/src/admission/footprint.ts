import { AccessSet, type Memory } from '@psmr/core';
import { Key } from '../memory/key.js';

/**
 * An access set that also learns which keys a command may give a value that it does not carry, as
 * a call, an append or a rename does. Only admission uses one.
 */
export class Footprint extends AccessSet {
  /** The first 53 bits of each such key's hash. */
  readonly unsizedKeys: number[] = [];
  private readonly key = new Key();

  override clear(): void {
    super.clear();
    if (this.unsizedKeys.length > 0) this.unsizedKeys.length = 0;
  }

  addUnsized(memory: Memory, start: number, end: number): void {
    const { high, tag } = this.key.focus(memory, start, end);
    this.unsizedKeys.push((high >>> 0) * 2 ** 21 + (tag >>> 11));
  }
}

export function segmentOf(unsizedKey: number): number {
  return Math.floor(unsizedKey / 2 ** 43);
}
