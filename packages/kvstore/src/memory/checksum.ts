import { type Key, rotate, type Span, tailWord } from './key.js';

/** The deadline of a key that does not expire. */
export const NEVER = 0;

/**
 * The 64-bit checksum of a key, its value and its deadline. The digest is the sum of these, so they
 * can never change. Each step permutes the state, so a change within one word always changes the result.
 */
export class Checksum {
  low = 0;
  high = 0;

  of(key: Key, value: Span, deadlineMs: number): this {
    this.begin(key);
    this.addBlocks(value.view, value.at, value.end);
    return this.finish(value, deadlineMs);
  }

  begin(key: Key): void {
    this.low = key.tag;
    this.high = key.high;
  }

  /** Takes in the whole 8-byte blocks of `view[start..end)`. A long value may come in parts. */
  addBlocks(view: DataView, start: number, end: number): void {
    let { low, high } = this;
    for (let i = start; i + 8 <= end; i += 8) {
      const mixed = absorb(low, view.getInt32(i, true));
      low = (absorb(high, view.getInt32(i + 4, true)) + mixed) | 0;
      high = mixed ^ rotate(low, 16);
    }
    this.low = low;
    this.high = high;
  }

  /** Does what `addBlocks` does for the whole value, and copies it to `target` in the same pass. */
  copyValue(value: Span, target: DataView, start: number): void {
    const { view: source, end } = value;
    const shift = start - value.at;
    let { low, high } = this;
    let i = value.at;
    for (; i + 8 <= end; i += 8) {
      const first = source.getInt32(i, true);
      const second = source.getInt32(i + 4, true);
      target.setInt32(i + shift, first, true);
      target.setInt32(i + shift + 4, second, true);
      const mixed = absorb(low, first);
      low = (absorb(high, second) + mixed) | 0;
      high = mixed ^ rotate(low, 16);
    }
    for (; i < end; i++) target.setUint8(i + shift, source.getUint8(i));
    this.low = low;
    this.high = high;
  }

  /** Takes in the bytes that follow the value's last whole block, its length and the deadline. */
  finish({ view, at, end }: Span, deadlineMs: number): this {
    let { low, high } = this;
    let i = end - ((end - at) & 7);
    if (i + 4 <= end) {
      high = absorb(high, view.getInt32(i, true));
      low ^= rotate(high, 16);
      i += 4;
    }
    low = absorb(low, tailWord(view, i, end));
    this.seal(low, absorb(high ^ rotate(low, 16), end - at));
    if (deadlineMs !== NEVER) this.seal(this.low ^ deadlineMs, this.high ^ (deadlineMs / 2 ** 32));
    return this;
  }

  /** Checksums are added up, so each bit of one must depend on every bit of the state. */
  private seal(low: number, high: number): void {
    this.low = avalanche(low ^ avalanche(high));
    this.high = avalanche((high + this.low) | 0);
  }
}

/** A count of entries, and the sum of their checksums. */
export class Totals {
  keys = 0;
  private low = 0;
  private high = 0;

  add(keys: number, low: number, high: number): void {
    this.keys += keys;
    this.low = (this.low + low) | 0;
    this.high = (this.high + high) | 0;
  }

  get digest(): string {
    const hex = (word: number): string => (word >>> 0).toString(16).padStart(8, '0');
    return hex(this.high) + hex(this.low);
  }
}

function absorb(state: number, word: number): number {
  return Math.imul(rotate((state + Math.imul(word, 0x85ebca77)) | 0, 13), 0x9e3779b1);
}

function avalanche(word: number): number {
  const once = Math.imul(word ^ (word >>> 16), 0x7feb352d);
  const twice = Math.imul(once ^ (once >>> 15), 0x846ca68b);
  return twice ^ (twice >>> 16);
}
