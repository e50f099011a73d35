/** Mixes 32 bits so that neighbours land far apart. */
export function scramble(bits: number): number {
  let mixed = Math.imul(bits ^ (bits >>> 16), 0x85ebca6b);
  mixed = Math.imul(mixed ^ (mixed >>> 13), 0xc2b2ae35);
  return (mixed ^ (mixed >>> 16)) >>> 0;
}

/** A small, fast generator: a scrambled counter, which repeats after 2³² draws. */
export class Random {
  /** In an array, since a field could not hold all 32 bits without allocating. */
  private readonly counter: Int32Array;

  constructor(seed: number) {
    this.counter = Int32Array.of(scramble(seed));
  }

  /** From 0 up to, but not, 1. */
  fraction(): number {
    this.counter[0]! += 0x9e3779b9 | 0;
    return scramble(this.counter[0]!) / 2 ** 32;
  }

  below(limit: number): number {
    return (this.fraction() * limit) | 0;
  }
}
