// One key with its value, in one block of a shard's heap. Numbers are little-endian.
//
//    0  key length (17 bits), a flag for a deadline, the checksum's parity (1 bit) and the header's (13)
//    4  value length
//    8  checksum, 64 bits; once retired, the next retired entry takes the place of the low half
//   16  slot of the last write (f64)
//   24  offset of the last write
//   28  key, then value
//       only with a deadline: the deadline (f64), then the entry's cell in the deadline queue
//
// The checksum covers the key, the value and the deadline. The parity covers the lengths, the position
// and the deadline, so that these can be trusted without reading the value.
//
// Entries move only while no command runs, and are written only under the shard's lock. A command may
// read the entry of a key that it declared without the lock, because no writer of that key runs beside
// it. So may a snapshot, because an entry that it still needs is retired and not overwritten.

import { copyBytes, type LogPosition, type Memory, Reader } from '@psmr/core';
import { damaged } from '../damage.js';
import { Checksum, NEVER } from './checksum.js';
import { holdsAt, Key, rotate, type Span } from './key.js';

const VALUE_LENGTH = 4;
const CHECKSUM_LOW = 8;
const CHECKSUM_HIGH = 12;
const SLOT = 16;
const OFFSET = 24;
const KEY = 28;
const TRAILER_BYTES = 12;
const HAS_DEADLINE = 1 << 17;
const KEY_LENGTH_MASK = HAS_DEADLINE - 1;
const CHECKSUM_PARITY = 1 << 18;
const PARITY_SHIFT = 19;

/** The position in the log of an entry's last write. */
export type WritePosition = Pick<LogPosition, 'slot' | 'offset'>;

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

function checksumParity(low: number, high: number): number {
  let word = low ^ high;
  word ^= word >>> 16;
  word ^= word >>> 8;
  word ^= word >>> 4;
  word ^= word >>> 2;
  return ((word ^ (word >>> 1)) & 1) * CHECKSUM_PARITY;
}

export class Entries {
  private readonly memory: Memory;
  private readonly view: DataView;
  private readonly memoryBytes: number;
  private readonly checksum = new Checksum();
  private readonly key = new Key();

  constructor(memory: Memory) {
    this.memory = memory;
    this.view = memory.view;
    this.memoryBytes = memory.bytes.length;
  }

  /** For an entry that has the key's tag. */
  hasKey(entry: number, key: Key): boolean {
    this.checkHeader(entry);
    if (this.keyLength(entry) === key.end - key.at && holdsAt(this.view, entry + KEY, key)) {
      return true;
    }
    // Keys seldom share a tag, and a damaged key must not pass for an absent one.
    this.checkedKey(entry, key.tag, this.key);
    return false;
  }

  /** Unchecked. */
  keyInto(entry: number, key: Key): Key {
    return key.focus(this.memory, entry + KEY, this.valueStart(entry));
  }

  /** Unchecked, and without the work of hashing. */
  keyBytes(entry: number, target: Reader): Reader {
    return target.focus(this.memory, entry + KEY, this.valueStart(entry));
  }

  /** Checks all but the value, given the tag under which the entry is filed. */
  checkedKey(entry: number, tag: number, key: Key): Key {
    this.checkHeader(entry);
    if (this.keyInto(entry, key).tag !== (tag | 0)) throw damaged('a key');
    return key;
  }

  /** Checks what `load` gave against the entry's checksum. */
  verify(entry: number, key: Key, found: Found): void {
    if (this.verifyFrozen(entry, key, found).low !== this.checksumLow(entry)) {
      throw damaged('a value');
    }
  }

  /** Compares the half of the checksum that survives retirement, and lends out the whole. */
  verifyFrozen(entry: number, key: Key, { value, deadlineMs }: Found): Checksum {
    const checksum = this.checksum.of(key, value, deadlineMs);
    if (checksum.high !== this.checksumHigh(entry)) throw damaged('a value');
    return checksum;
  }

  /** The most that the entry takes in a snapshot. */
  snapshotBytes(entry: number): number {
    const contentBytes = this.keyLength(entry) + this.view.getInt32(entry + VALUE_LENGTH, true);
    const lengthsBytes = contentBytes < 256 ? 4 : 10;
    const positionBytes = this.slot(entry) < 2 ** 32 && this.offset(entry) < 2 ** 16 ? 8 : 14;
    return contentBytes + lengthsBytes + positionBytes + (this.hasDeadline(entry) ? 9 : 1);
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

  queueCell(entry: number): number {
    return this.view.getInt32(this.valueEnd(entry) + 8, true);
  }

  setQueueCell(entry: number, cell: number): void {
    this.view.setInt32(this.valueEnd(entry) + 8, cell, true);
  }

  checksumLow(entry: number): number {
    return this.view.getInt32(entry + CHECKSUM_LOW, true);
  }

  checksumHigh(entry: number): number {
    return this.view.getInt32(entry + CHECKSUM_HIGH, true);
  }

  retire(entry: number, next: number): void {
    this.view.setInt32(entry + CHECKSUM_LOW, next, true);
  }

  nextRetired(entry: number): number {
    return this.checksumLow(entry);
  }

  /** The tag of an entry that is in no table. */
  tagOf(entry: number): number {
    this.checkHeader(entry);
    return this.keyInto(entry, this.key).tag;
  }

  writeKey(entry: number, key: Key): void {
    copyBytes(key, key.at, key.end, this.memory, entry + KEY);
  }

  /** Writes all but the key's bytes. `value` may be the value that the entry already has. */
  write(entry: number, key: Key, value: Span, deadlineMs: number, position: WritePosition): void {
    const { view, checksum } = this;
    const keyLength = key.end - key.at;
    let first = deadlineMs === NEVER ? keyLength : keyLength | HAS_DEADLINE;
    view.setInt32(entry, first, true);
    view.setInt32(entry + VALUE_LENGTH, value.end - value.at, true);
    view.setFloat64(entry + SLOT, position.slot, true);
    view.setUint32(entry + OFFSET, position.offset, true);
    checksum.begin(key);
    checksum.copyValue(value, view, entry + KEY + keyLength);
    checksum.finish(value, deadlineMs);
    view.setInt32(entry + CHECKSUM_LOW, checksum.low, true);
    view.setInt32(entry + CHECKSUM_HIGH, checksum.high, true);
    first |= checksumParity(checksum.low, checksum.high);
    if (deadlineMs !== NEVER) view.setFloat64(this.valueEnd(entry), deadlineMs, true);
    view.setInt32(
      entry,
      first | (this.parity(entry, first, value.end - value.at) << PARITY_SHIFT),
      true,
    );
  }

  checkHeader(entry: number): void {
    const { view, memoryBytes } = this;
    if (entry <= 0 || entry > memoryBytes - KEY) throw damaged("the store's index");
    const first = view.getInt32(entry, true);
    const valueLength = view.getInt32(entry + VALUE_LENGTH, true);
    const trailerBytes = first & HAS_DEADLINE ? TRAILER_BYTES : 0;
    const roomBytes = memoryBytes - entry - KEY - (first & KEY_LENGTH_MASK) - trailerBytes;
    const inBounds = valueLength >= 0 && valueLength <= roomBytes;
    if (!inBounds || first >>> PARITY_SHIFT !== this.parity(entry, first, valueLength)) {
      throw damaged("a key's length, deadline or log position");
    }
  }

  /** Finds a flipped bit in the stored checksum without reading the value. Not for a retired entry. */
  checkChecksum(entry: number): void {
    const parity = checksumParity(this.checksumLow(entry), this.checksumHigh(entry));
    if (parity !== (this.view.getInt32(entry, true) & CHECKSUM_PARITY)) throw damaged('a checksum');
  }

  /** Any one flipped bit changes it. It is not 0 for a header that has been wiped. */
  private parity(entry: number, first: number, valueLength: number): number {
    const { view } = this;
    let word = ~(first << (32 - PARITY_SHIFT)) ^ valueLength ^ view.getInt32(entry + OFFSET, true);
    word ^= view.getInt32(entry + SLOT, true) ^ view.getInt32(entry + SLOT + 4, true);
    if (first & HAS_DEADLINE) {
      const end = this.valueEnd(entry);
      word = rotate(word, 7) ^ view.getInt32(end, true) ^ view.getInt32(end + 4, true);
    }
    return (word ^ (word >>> 13) ^ (word >>> 26)) & 0x1fff;
  }

  private keyLength(entry: number): number {
    return this.view.getInt32(entry, true) & KEY_LENGTH_MASK;
  }

  private valueStart(entry: number): number {
    return entry + KEY + this.keyLength(entry);
  }

  private valueEnd(entry: number): number {
    return this.valueStart(entry) + this.view.getInt32(entry + VALUE_LENGTH, true);
  }
}
