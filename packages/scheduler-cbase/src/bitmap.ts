import { type Claims, WRITE } from './claims.js';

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
  private readonly prefixModes = new Map<number, number>();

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
    if (this.prefixModes.size > 0) this.prefixModes.clear();
  }

  add(claims: Claims): void {
    this.barrier ||= claims.barrier;
    for (let key = 0; key < claims.keys; key++) this.set(claims.hashes[key]!);
    // Nearly every batch has the same claims on prefixes, so these do keep their modes.
    for (let i = claims.keys; i < claims.count; i++) {
      const hash = claims.hashes[i]!;
      this.prefixModes.set(hash, (this.prefixModes.get(hash) ?? 0) | claims.modes[i]!);
    }
  }

  intersects(other: Bitmap): boolean {
    if (this.barrier || other.barrier) return true;
    for (let i = 0; i < this.usedCount; i++) {
      const word = this.usedWords[i]!;
      if ((this.words[word]! & other.words[word]!) !== 0) return true;
    }
    if (this.prefixModes.size === 0) return false;
    for (const [hash, mode] of this.prefixModes) {
      const theirs = other.prefixModes.get(hash);
      if (theirs !== undefined && (mode | theirs) === WRITE) return true;
    }
    return false;
  }

  private set(hash: number): void {
    const bit = (hash & 0x7fff_ffff) % this.bits;
    if (this.words[bit >> 5] === 0) this.usedWords[this.usedCount++] = bit >> 5;
    this.words[bit >> 5]! |= 1 << (bit & 31);
  }
}
