import type { AccessSet } from '@psmr/core';

/**
 * The keys of one batch, a bit for each. It lists the words that are not zero, so that clearing it
 * and intersecting it cost as much as its keys, not as much as its size. Only the inserter uses it.
 */
export class Bitmap {
  private readonly bits: number;
  private readonly words: Int32Array;
  private readonly usedWords: Int32Array;
  private usedCount = 0;
  private barrier = false;

  static sizeBytes(bits: number): number {
    return 8 * Math.ceil(bits / 32);
  }

  constructor(bits: number) {
    const buffer = new SharedArrayBuffer(Bitmap.sizeBytes(bits));
    this.bits = bits;
    this.words = new Int32Array(buffer, 0, buffer.byteLength / 8);
    this.usedWords = new Int32Array(buffer, buffer.byteLength / 2);
  }

  clear(): void {
    for (let i = 0; i < this.usedCount; i++) this.words[this.usedWords[i]!] = 0;
    this.usedCount = 0;
    this.barrier = false;
  }

  add(access: AccessSet): void {
    this.barrier ||= access.barrier;
    for (let key = 0; key < access.count; key++) {
      const bit = (access.hashes[key]! & 0x7fff_ffff) % this.bits;
      if (this.words[bit >> 5] === 0) this.usedWords[this.usedCount++] = bit >> 5;
      this.words[bit >> 5]! |= 1 << (bit & 31);
    }
  }

  intersects(other: Bitmap): boolean {
    if (this.barrier || other.barrier) return true;
    for (let i = 0; i < this.usedCount; i++) {
      const word = this.usedWords[i]!;
      if ((this.words[word]! & other.words[word]!) !== 0) return true;
    }
    return false;
  }
}
