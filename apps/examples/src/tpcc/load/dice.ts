const SYLLABLES = ['BAR', 'OUGHT', 'ABLE', 'PRI', 'PRES', 'ESE', 'ANTI', 'CALLY', 'ATION', 'EING'];
const LETTERS = 'abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789';
const POOL_LENGTH = 2 ** 16;

export const LAST_NAMES = 1000;

/** The specification's kinds of random value. The same seed gives the same ones. */
export class Dice {
  private state: number;
  /** Texts are cut from this, which is much faster than drawing each of their letters. */
  private readonly pool: string;

  constructor(seed: number) {
    this.state = Math.imul(seed + 1, 0x9e3779b1);
    const letter = (): string => LETTERS[this.integer(0, LETTERS.length - 1)]!;
    this.pool = Array.from({ length: POOL_LENGTH }, letter).join('');
  }

  /** From `low` to `high`, both included. */
  integer(low: number, high: number): number {
    this.state = (this.state + 0x6d2b79f5) | 0;
    let word = Math.imul(this.state ^ (this.state >>> 16), 0x85ebca6b);
    word = Math.imul(word ^ (word >>> 13), 0xc2b2ae35);
    return low + Math.floor((((word ^ (word >>> 16)) >>> 0) / 2 ** 32) * (high - low + 1));
  }

  percent(chance: number): boolean {
    return this.integer(1, 100) <= chance;
  }

  /** NURand of clause 2.1.6, in which `spread` is A and `shift` is C. */
  nonUniform(spread: number, shift: number, low: number, high: number): number {
    return (((this.integer(0, spread) | this.integer(low, high)) + shift) % (high - low + 1)) + low;
  }

  text(lengthMin: number, lengthMax = lengthMin): string {
    const start = this.integer(0, POOL_LENGTH - lengthMax);
    return this.pool.slice(start, start + this.integer(lengthMin, lengthMax));
  }

  /** Up to nine. */
  digits(count: number): string {
    return String(this.integer(0, 10 ** count - 1)).padStart(count, '0');
  }

  /** The numbers from 1 to `count`, in any order. */
  permutation(count: number): number[] {
    const numbers: number[] = [];
    for (let i = 0; i < count; i++) {
      const other = this.integer(0, i);
      numbers.push(numbers[other] ?? 0);
      numbers[other] = i + 1;
    }
    return numbers;
  }
}

/** Clause 4.3.2.3: a syllable for each of three digits. */
export function lastName(number: number): string {
  return [100, 10, 1].map((unit) => SYLLABLES[Math.floor(number / unit) % 10]).join('');
}
