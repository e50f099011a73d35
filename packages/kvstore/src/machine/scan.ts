// A scan walks the keys in the order of their place: the segment, then the tag. A key's place never
// changes and is the same on every replica, so a cursor is just the next place to look at.

import { InputError, limits, Reader, type Writer } from '@psmr/core';
import { type Entries, Found } from '../memory/entries.js';
import { holdsAt, Key } from '../memory/key.js';
import { SEGMENTS } from '../memory/layout.js';
import { Listing } from '../memory/listing.js';
import type { Store } from '../store.js';
import { checkRange, checkSize, opcodes, storeLimits } from '../wire.js';
import type { Declaration } from './declaration.js';

const PLACES_PER_SEGMENT = 2 ** 32;
/** Every other command waits for a scan, so a page ends here even if nothing has matched. */
const KEYS_EXAMINED_MAX = storeLimits.scanEntriesMax;
const PAGE_BYTES_ENOUGH = 1024 * 1024;
const CURSOR_BYTES_MAX = 9;
const ARRAY_32 = 0xdd;

export const scan: Declaration = {
  name: 'scan',
  opcode: opcodes.scan,
  argumentsMin: 3,
  argumentsMax: 3,
  declare(input, access) {
    const start = input.bin();
    checkSize('a prefix', input.at - start, storeLimits.keyBytesMax);
    input.uint();
    checkRange('limit', input.uint(), 1, storeLimits.scanEntriesMax);
    access.readAll();
    return false;
  },
  run(input, reply, { store }) {
    const prefix = input.binInto(new Reader());
    const cursor = input.uint();
    new Page(store, prefix, input.uint(), reply).write(cursor);
  },
};

class Page {
  private readonly store: Store;
  private readonly prefix: Reader;
  private readonly limit: number;
  private readonly reply: Writer;
  private readonly start: number;
  private readonly key = new Key();
  private readonly found = new Found();
  private examined = 0;
  private count = 0;

  constructor(store: Store, prefix: Reader, limit: number, reply: Writer) {
    this.store = store;
    this.prefix = prefix;
    this.limit = limit;
    this.reply = reply;
    this.start = reply.length;
  }

  write(cursor: number): void {
    const { reply } = this;
    reply.arrayHeader(2);
    const header = reply.claim(5);
    const next = this.fill(cursor);
    reply.view.setUint8(header, ARRAY_32);
    reply.view.setUint32(header + 1, this.count);
    reply.uint(next);
  }

  /** Returns the next cursor. */
  private fill(cursor: number): number {
    const listing = new Listing();
    const first = Math.floor(cursor / PLACES_PER_SEGMENT);
    for (let segment = first; segment < SEGMENTS; segment++) {
      const shard = this.store.shardOf(segment);
      shard.list(segment, segment === first ? cursor % PLACES_PER_SEGMENT : 0, listing);
      for (let i = 0; i < listing.count; i++) {
        // A cursor cannot point between two keys that have the same place.
        const tied = i > 0 && listing.tag(i) === listing.tag(i - 1);
        if (!tied && this.isFull()) return segment * PLACES_PER_SEGMENT + listing.tag(i);
        this.examine(shard.entries, listing.entry(i), listing.tag(i));
      }
    }
    return 0;
  }

  private isFull(): boolean {
    return (
      this.count >= this.limit ||
      this.examined >= KEYS_EXAMINED_MAX ||
      this.reply.length - this.start >= PAGE_BYTES_ENOUGH
    );
  }

  private examine(entries: Entries, entry: number, tag: number): void {
    const { key, prefix, reply } = this;
    this.examined++;
    entries.checkedKey(entry, tag, key);
    if (key.end - key.at < prefix.end - prefix.at || !holdsAt(key.view, key.at, prefix)) return;
    if (entries.isExpired(entry, this.store.position.timeMs)) return;
    const { value } = entries.load(entry, this.found);
    entries.verify(entry, key, this.found);
    reply.arrayHeader(2);
    reply.binFrom(key, key.at, key.end);
    reply.binFrom(value, value.at, value.end);
    this.count++;
    if (reply.length - this.start + CURSOR_BYTES_MAX > limits.replyBytesMax) {
      throw new InputError(
        'TOO_LARGE',
        'keys whose hashes collide hold more than one reply can; scan with a longer prefix',
      );
    }
  }
}
