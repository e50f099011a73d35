// One key with its value, in one block of a shard's heap. Numbers are little-endian.
//
//    0  key length, and a flag for a deadline
//    4  value length
//    8  checksum, 64 bits; once retired, the next retired entry and the key's tag
//   16  slot of the last write (f64)
//   24  offset of the last write
//   28  key, then value
//       only with a deadline: the deadline (f64), then the entry's place in the deadline queue
//
// Entries never move, and are written only under the shard's lock. A command may read the entry of
// a key that it declared without the lock, because no writer of that key runs beside it. So may a
// snapshot, because an entry that it still needs is retired and not overwritten.

import { copyBytes, type LogPosition, type Memory, Reader } from '@psmr/core';
import { holdsAt, type Key, rotate, type Span, tailWord } from './key.js';

const VALUE_LENGTH = 4;
const CHECKSUM_LOW = 8;
const CHECKSUM_HIGH = 12;
const SLOT = 16;
const OFFSET = 24;
const KEY = 28;
const TRAILER_BYTES = 12;
const HAS_DEADLINE = 1 << 24;

/** The deadline of a key that does not expire. */
export const NEVER = 0;

/** What is stored under a key. It is on loan until the next call to whatever returned it. */
export class Found {
  readonly value = new Reader();
  deadlineMs = NEVER;
  /** The log position of the last write. */
  slot = 0;
  offset = 0;
}

export function entryBytes(key: Span, value: Span, deadlineMs: number): number {
  const trailerBytes = deadlineMs === NEVER ? 0 : TRAILER_BYTES;
  return KEY + (key.end - key.at) + (value.end - value.at) + trailerBytes;
}

export class Entries {
  private readonly memory: Memory;
  private readonly view: DataView;

  constructor(memory: Memory) {
    this.memory = memory;
    this.view = memory.view;
  }

  hasKey(entry: number, key: Span): boolean {
    return this.keyLength(entry) === key.end - key.at && holdsAt(this.view, entry + KEY, key);
  }

  keyInto<T>(entry: number, target: { focus(memory: Memory, start: number, end: number): T }): T {
    return target.focus(this.memory, entry + KEY, this.valueStart(entry));
  }

  compareKeys(a: number, b: number): number {
    const { bytes } = this.memory;
    return Buffer.compare(
      bytes.subarray(a + KEY, this.valueStart(a)),
      bytes.subarray(b + KEY, this.valueStart(b)),
    );
  }

  load(entry: number, found: Found): Found {
    found.value.focus(this.memory, this.valueStart(entry), this.valueEnd(entry));
    found.deadlineMs = this.deadlineMs(entry);
    found.slot = this.slot(entry);
    found.offset = this.offset(entry);
    return found;
  }

  slot(entry: number): number {
    return this.view.getFloat64(entry + SLOT, true);
  }

  offset(entry: number): number {
    return this.view.getUint32(entry + OFFSET, true);
  }

  hasDeadline(entry: number): boolean {
    return (this.view.getInt32(entry, true) & HAS_DEADLINE) !== 0;
  }

  deadlineMs(entry: number): number {
    return this.hasDeadline(entry) ? this.view.getFloat64(this.valueEnd(entry), true) : NEVER;
  }

  isExpired(entry: number, timeMs: number): boolean {
    return this.hasDeadline(entry) && this.deadlineMs(entry) <= timeMs;
  }

  queuePlace(entry: number): number {
    return this.view.getInt32(this.valueEnd(entry) + 8, true);
  }

  setQueuePlace(entry: number, place: number): void {
    this.view.setInt32(this.valueEnd(entry) + 8, place, true);
  }

  checksumLow(entry: number): number {
    return this.view.getInt32(entry + CHECKSUM_LOW, true);
  }

  checksumHigh(entry: number): number {
    return this.view.getInt32(entry + CHECKSUM_HIGH, true);
  }

  retire(entry: number, tag: number, next: number): void {
    this.view.setInt32(entry + CHECKSUM_LOW, next, true);
    this.view.setInt32(entry + CHECKSUM_HIGH, tag, true);
  }

  nextRetired(entry: number): number {
    return this.checksumLow(entry);
  }

  retiredTag(entry: number): number {
    return this.checksumHigh(entry);
  }

  writeKey(entry: number, key: Key): void {
    copyBytes(key, key.at, key.end, this.memory, entry + KEY);
  }

  /** Writes all but the key's bytes. `value` may be the value that the entry already has. */
  write(entry: number, key: Key, value: Span, deadlineMs: number, position: LogPosition): void {
    const { view } = this;
    const keyLength = key.end - key.at;
    view.setInt32(entry, deadlineMs === NEVER ? keyLength : keyLength | HAS_DEADLINE, true);
    view.setInt32(entry + VALUE_LENGTH, value.end - value.at, true);
    view.setFloat64(entry + SLOT, position.slot, true);
    view.setUint32(entry + OFFSET, position.offset, true);
    this.copyAndSum(entry, entry + KEY + keyLength, key, value);
    if (deadlineMs === NEVER) return;
    view.setFloat64(this.valueEnd(entry), deadlineMs, true);
    const low = this.checksumLow(entry) ^ deadlineMs;
    this.seal(entry, low, this.checksumHigh(entry) ^ (deadlineMs / 2 ** 32));
  }

  /** Each step permutes the 64-bit state, so a change within one word always changes the sum. */
  private copyAndSum(entry: number, start: number, key: Key, value: Span): void {
    const { view } = this;
    const { view: source, end } = value;
    const shift = start - value.at;
    let low = key.tag;
    let high = key.high;
    let i = value.at;
    for (; i + 8 <= end; i += 8) {
      const first = source.getInt32(i, true);
      const second = source.getInt32(i + 4, true);
      view.setInt32(i + shift, first, true);
      view.setInt32(i + shift + 4, second, true);
      const mixed = absorb(low, first);
      low = (absorb(high, second) + mixed) | 0;
      high = mixed ^ rotate(low, 16);
    }
    if (i + 4 <= end) {
      const word = source.getInt32(i, true);
      view.setInt32(i + shift, word, true);
      high = absorb(high, word);
      low ^= rotate(high, 16);
      i += 4;
    }
    low = absorb(low, tailWord(source, i, end));
    for (; i < end; i++) view.setUint8(i + shift, source.getUint8(i));
    this.seal(entry, low, absorb(high ^ rotate(low, 16), end - value.at));
  }

  /** Checksums are added up, so each bit of one must depend on every bit of the state. */
  private seal(entry: number, low: number, high: number): void {
    const first = avalanche(low ^ avalanche(high));
    const second = avalanche((high + first) | 0);
    this.view.setInt32(entry + CHECKSUM_LOW, first, true);
    this.view.setInt32(entry + CHECKSUM_HIGH, second, true);
  }

  private keyLength(entry: number): number {
    return this.view.getInt32(entry, true) & (HAS_DEADLINE - 1);
  }

  private valueStart(entry: number): number {
    return entry + KEY + this.keyLength(entry);
  }

  private valueEnd(entry: number): number {
    return this.valueStart(entry) + this.view.getInt32(entry + VALUE_LENGTH, true);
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
