// A constant-time allocator for one shard, after TLSF. Free blocks are listed by size class, and a
// freed block merges with its free neighbours, so space given up by small values can serve large
// ones. Only the holder of the shard's lock reads or writes any of this.
//
//   control   bytes in use | bytes ever touched | where the sweep is, or 0 |
//             a bit for each class that has a block | the first block of each class
//   block     size and flags | content ...
//   if free   size and flags | next in class | previous in class | ... | size
//
// A block is known by the address of its content, which is a multiple of the granule.
//
// A sweep visits the blocks in use from first to last, and may slide each down into the gap before it.
// Blocks may be allocated and freed between its steps.

import { PsmrError } from '@psmr/core';

export const GRANULE_BYTES = 16;
const HEADER_BYTES = 4;
const FREE = 1;
const FOLLOWS_FREE = 2;
const FLAGS = GRANULE_BYTES - 1;

export const NO_BLOCK = 0;

const USED = 0;
const TOUCHED = 1;
const SWEEP = 2;
const BITMAP = 3;
/** Sixteen classes to each doubling, up to 2 GiB. */
const CLASSES = 384;
const BITMAP_WORDS = CLASSES / 32;
const CONTROL_WORDS = BITMAP + BITMAP_WORDS + CLASSES;

function classOf(blockBytes: number): number {
  const granules = blockBytes >> 4;
  if (granules < 32) return granules;
  const shift = 27 - Math.clz32(granules);
  return (shift << 4) + (granules >> shift);
}

export function blockBytesFor(contentBytes: number): number {
  return (contentBytes + HEADER_BYTES + FLAGS) & ~FLAGS;
}

export class Heap {
  private readonly words: Int32Array;
  private readonly control: number;
  private readonly bitmap: number;
  private readonly heads: number;
  private readonly firstBlock: number;

  /** The heap takes `words` from the index `control` to the end. */
  constructor(words: Int32Array, control: number) {
    this.words = words;
    this.control = control;
    this.bitmap = control + BITMAP;
    this.heads = this.bitmap + BITMAP_WORDS;
    this.firstBlock = blockBytesFor((control + CONTROL_WORDS) * 4);
  }

  /** Frees everything. */
  reset(): void {
    const { words, control } = this;
    const { touchedBytes } = this;
    words.fill(0, control, control + CONTROL_WORDS);
    words[control + TOUCHED] = touchedBytes;
    // The last word passes for a block in use, so that nothing merges past the end.
    words[words.length - 1] = 0;
    this.list(this.firstBlock, this.capacityBytes);
  }

  get capacityBytes(): number {
    return this.words.byteLength - this.firstBlock;
  }

  get usedBytes(): number {
    return this.words[this.control + USED]!;
  }

  /** From the first block to the end of the last one in use. Safe without the lock, as an estimate. */
  get extentBytes(): number {
    const { words } = this;
    const tailBytes = words[words.length - 1]! & FOLLOWS_FREE ? words[words.length - 2]! : 0;
    return this.capacityBytes - tailBytes;
  }

  /** The greatest extent so far, which is what the heap keeps resident. */
  get touchedBytes(): number {
    return this.words[this.control + TOUCHED]!;
  }

  get sweeping(): boolean {
    return this.words[this.control + SWEEP] !== NO_BLOCK;
  }

  hasRoomFor(contentBytes: number): boolean {
    return this.findBlock(blockBytesFor(contentBytes)) !== 0;
  }

  /** Whether `allocate(contentBytes)` would give a block of the size that this one has. */
  suits(address: number, contentBytes: number): boolean {
    return this.sizeOf(address) === blockBytesFor(contentBytes);
  }

  allocate(contentBytes: number): number {
    const { words } = this;
    const size = blockBytesFor(contentBytes);
    const address = this.findBlock(size);
    if (address === 0) throw outOfMemory(contentBytes);
    const spare = this.unlist(address) - size;
    words[(address >> 2) - 1] = size;
    if (spare > 0) this.list(address + size, spare);
    else words[((address + size) >> 2) - 1]! &= ~FOLLOWS_FREE;
    words[this.control + USED]! += size;
    const extentBytes = address + size - this.firstBlock;
    if (extentBytes > this.touchedBytes) words[this.control + TOUCHED] = extentBytes;
    return address;
  }

  free(address: number): void {
    const { words } = this;
    let start = address;
    let size = this.sizeOf(address);
    words[this.control + USED]! -= size;
    if (words[((address + size) >> 2) - 1]! & FREE) size += this.unlist(address + size);
    if (words[(address >> 2) - 1]! & FOLLOWS_FREE) {
      start -= words[(address >> 2) - 2]!;
      size += this.unlist(start);
    }
    this.list(start, size);
    const sweep = words[this.control + SWEEP]!;
    if (sweep > start && sweep < start + size) words[this.control + SWEEP] = start;
  }

  /** The block in use that the sweep is at, or `NO_BLOCK` at its end. The next call begins another. */
  nextToSweep(): number {
    const { words } = this;
    let address = words[this.control + SWEEP] || this.firstBlock;
    if (words[(address >> 2) - 1]! & FREE) address += this.sizeOf(address);
    if (address === words.byteLength) address = NO_BLOCK;
    words[this.control + SWEEP] = address;
    return address;
  }

  followsGap(address: number): boolean {
    return (this.words[(address >> 2) - 1]! & FOLLOWS_FREE) !== 0;
  }

  /** Takes the sweep past a block that stays where it is. */
  pass(address: number): void {
    this.words[this.control + SWEEP] = address + this.sizeOf(address);
  }

  /** Moves a block to the start of the gap before it, takes the sweep past it, and returns its address. */
  slide(address: number): number {
    const { words } = this;
    const size = this.sizeOf(address);
    const target = address - words[(address >> 2) - 2]!;
    let gap = this.unlist(target);
    if (words[((address + size) >> 2) - 1]! & FREE) gap += this.unlist(address + size);
    words.copyWithin(target >> 2, address >> 2, ((address + size) >> 2) - 1);
    words[(target >> 2) - 1] = size;
    this.list(target + size, gap);
    this.pass(target);
    return target;
  }

  sizeOf(address: number): number {
    return this.words[(address >> 2) - 1]! & ~FLAGS;
  }

  /** Small blocks are preferred, so the untouched end of the region is the last resort. */
  private findBlock(size: number): number {
    const { words } = this;
    const own = classOf(size);
    const peer = words[this.heads + own]!;
    if (peer !== 0 && this.sizeOf(peer) >= size) return peer;
    let mask = -1 << ((own + 1) & 31);
    for (let word = (own + 1) >> 5; word < BITMAP_WORDS; word++, mask = -1) {
      const bits = words[this.bitmap + word]! & mask;
      if (bits !== 0) return words[this.heads + (word << 5) + 31 - Math.clz32(bits & -bits)]!;
    }
    return 0;
  }

  private list(address: number, size: number): void {
    const { words } = this;
    const sizeClass = classOf(size);
    const next = words[this.heads + sizeClass]!;
    const at = address >> 2;
    words[at - 1] = size | FREE;
    words[at] = next;
    words[at + 1] = 0;
    words[at + (size >> 2) - 2] = size;
    words[at + (size >> 2) - 1]! |= FOLLOWS_FREE;
    if (next !== 0) words[(next >> 2) + 1] = address;
    words[this.heads + sizeClass] = address;
    words[this.bitmap + (sizeClass >> 5)]! |= 1 << (sizeClass & 31);
  }

  /** Returns the block's size. */
  private unlist(address: number): number {
    const { words } = this;
    const size = this.sizeOf(address);
    const next = words[address >> 2]!;
    const previous = words[(address >> 2) + 1]!;
    if (next !== 0) words[(next >> 2) + 1] = previous;
    if (previous !== 0) {
      words[previous >> 2] = next;
      return size;
    }
    const sizeClass = classOf(size);
    words[this.heads + sizeClass] = next;
    if (next === 0) words[this.bitmap + (sizeClass >> 5)]! &= ~(1 << (sizeClass & 31));
    return size;
  }
}

function outOfMemory(bytes: number): PsmrError {
  return new PsmrError(
    'OUT_OF_MEMORY',
    `the store has no room for ${bytes} more bytes; restart it with a larger capacity, or without a limit on its address space`,
  );
}
