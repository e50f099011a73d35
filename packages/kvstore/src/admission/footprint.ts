import { AccessSet, type Memory } from '@psmr/core';
import { Key } from '../memory/key.js';

/**
 * An access set that also learns which keys a command may give a value that it does not carry, as
 * a call, an append or a rename does. Only admission uses one.
 */
export class Footprint extends AccessSet {
  // A key is known by the first 53 bits of its hash.
  /** Keys that get a value from elsewhere. */
  readonly unsizedKeys: number[] = [];
  /** Keys that get a copy of their own value, with no more added than the command carries. */
  readonly rewrittenKeys: number[] = [];
  /** It may give a value to any key under some prefix. */
  writesPrefix = false;
  /** A feature that the command uses, and that the first release does not know. */
  newFeature: string | undefined;
  private readonly key = new Key();

  override clear(): void {
    super.clear();
    this.newFeature = undefined;
    this.writesPrefix = false;
    if (this.unsizedKeys.length > 0) this.unsizedKeys.length = 0;
    if (this.rewrittenKeys.length > 0) this.rewrittenKeys.length = 0;
  }

  addUnsized(memory: Memory, start: number, end: number): void {
    this.unsizedKeys.push(this.hashOf(memory, start, end));
  }

  addRewritten(memory: Memory, start: number, end: number): void {
    this.rewrittenKeys.push(this.hashOf(memory, start, end));
  }

  private hashOf(memory: Memory, start: number, end: number): number {
    const { high, tag } = this.key.focus(memory, start, end);
    return (high >>> 0) * 2 ** 21 + (tag >>> 11);
  }
}

export function segmentOf(unsizedKey: number): number {
  return Math.floor(unsizedKey / 2 ** 43);
}
