import { hashBytes } from './bytes.js';

/** How much of a key or a prefix is kept. */
const HEAD_BYTES_MAX = 64;

// A record is the head's bytes, then one byte for their number and one that is 1 for a write.
const LENGTH = HEAD_BYTES_MAX;
const WRITE = LENGTH + 1;
const RECORD_BYTES = HEAD_BYTES_MAX + 4;

/**
 * The first bytes of some keys or prefixes. They are copied, because only the scheduler knows which
 * lengths matter, and by then the caller may have used the memory for something else.
 */
export class Heads {
  count = 0;
  private records = new DataView(new ArrayBuffer(4 * RECORD_BYTES));

  add(source: DataView, start: number, end: number, write: boolean): void {
    const at = RECORD_BYTES * this.count++;
    if (at === this.records.byteLength) this.grow();
    const { records } = this;
    const length = Math.min(end - start, HEAD_BYTES_MAX);
    let i = 0;
    for (; i + 4 <= length; i += 4)
      records.setInt32(at + i, source.getInt32(start + i, true), true);
    for (; i < length; i++) records.setUint8(at + i, source.getUint8(start + i));
    records.setUint8(at + LENGTH, length);
    records.setUint8(at + WRITE, write ? 1 : 0);
  }

  length(index: number): number {
    return this.records.getUint8(RECORD_BYTES * index + LENGTH);
  }

  isWrite(index: number): boolean {
    return this.records.getUint8(RECORD_BYTES * index + WRITE) === 1;
  }

  /** The hash of the first `length` bytes of one head. */
  hash(index: number, length: number, seed: number): number {
    const at = RECORD_BYTES * index;
    return hashBytes(this.records, at, at + length, seed);
  }

  private grow(): void {
    const larger = new Uint8Array(2 * this.records.byteLength);
    larger.set(new Uint8Array(this.records.buffer));
    this.records = new DataView(larger.buffer);
  }
}
