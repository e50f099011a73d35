// The steps that may see every key. They run alone, except for a `KEYS` whose pattern has a literal start.

import { InputError, limits, Reader, Writer } from '@psmr/core';
import type { Declaration } from '../machine/declaration.js';
import { Key, type Span } from '../memory/key.js';
import { SEGMENTS } from '../memory/layout.js';
import { Listing } from '../memory/listing.js';
import { KeyRange } from '../order/key-range.js';
import type { Store } from '../store.js';
import { checkSize } from '../wire.js';
import { Glob, literalStartOf } from './glob.js';
import { redisLimits, redisOpcodes } from './wire.js';

const PLACES_PER_SEGMENT = 2 ** 32;
const PAGE_BYTES_ENOUGH = 1024 * 1024;
/** A `SCAN` whose literal start has no more keys than this looks at no others. */
const PREFIX_KEYS_MAX = 1000;
const NAMES_BYTES_MAX = limits.replyBytesMax - 64;

interface Page {
  readonly names: Writer;
  count: number;
  cursor: number;
}

/** The order and the cursors are those of `scan`. With a limit of 0, the page is all that is left. */
function listKeys(store: Store, glob: Glob, cursor: number, examinedMax: number): Page {
  const page: Page = { names: new Writer(), count: 0, cursor: 0 };
  const listing = new Listing();
  const key = new Key();
  const first = Math.floor(cursor / PLACES_PER_SEGMENT);
  let examined = 0;
  for (let segment = first; segment < SEGMENTS; segment++) {
    const shard = store.shardOf(segment);
    shard.list(segment, segment === first ? cursor % PLACES_PER_SEGMENT : 0, listing);
    for (let i = 0; i < listing.count; i++, examined++) {
      const full = examined >= examinedMax || page.names.length >= PAGE_BYTES_ENOUGH;
      const tied = i > 0 && listing.tag(i) === listing.tag(i - 1);
      if (examinedMax > 0 && full && !tied) {
        return { ...page, cursor: segment * PLACES_PER_SEGMENT + listing.tag(i) };
      }
      const entry = listing.entry(i);
      shard.entries.checkedKey(entry, listing.tag(i), key);
      if (shard.entries.isExpired(entry, store.position.timeMs)) continue;
      if (glob.matches(key)) addName(page, key);
    }
  }
  return page;
}

/** Gives the keys that `listKeys` would, in its order. A `SCAN` gives up on a prefix with many keys. */
function listPrefix(
  store: Store,
  glob: Glob,
  prefix: Uint8Array,
  from: number,
  countMax: number,
): Page | undefined {
  const matches: { place: number; key: Reader }[] = [];
  const cursor = store.cursor(KeyRange.under(prefix), false);
  for (let examined = 0, sizeBytes = 0; cursor.step(); examined++) {
    const { key } = cursor;
    if (countMax > 0 && (examined === PREFIX_KEYS_MAX || sizeBytes >= PAGE_BYTES_ENOUGH))
      return undefined;
    const place = key.segment * PLACES_PER_SEGMENT + (key.tag >>> 0);
    if (place < from || !cursor.peek() || !glob.matches(key)) continue;
    matches.push({ place, key: new Reader().focus(key, key.at, key.end) });
    sizeBytes += key.end - key.at;
    if (sizeBytes > NAMES_BYTES_MAX) throw tooManyNames();
  }
  const page: Page = { names: new Writer(), count: 0, cursor: 0 };
  for (const [i, { place, key }] of matches.sort((a, b) => a.place - b.place).entries()) {
    if (countMax > 0 && i >= countMax && place !== matches[i - 1]!.place)
      return { ...page, cursor: place };
    addName(page, key);
  }
  return page;
}

function tooManyNames(): InputError {
  return new InputError('TOO_LARGE', 'more keys match than one reply can hold; scan instead');
}

function addName(page: Page, key: Span): void {
  page.names.binFrom(key, key.at, key.end);
  page.count++;
  if (page.names.length > NAMES_BYTES_MAX) throw tooManyNames();
}

const keys: Declaration = {
  name: 'keys',
  opcode: redisOpcodes.keys,
  argumentsMin: 3,
  argumentsMax: 3,
  declare(input, access) {
    const pattern = input.binInto(new Reader()).rest();
    checkSize('a pattern', pattern.length, redisLimits.patternBytesMax);
    const { prefix } = KeyRange.under(literalStartOf(pattern));
    const whole = input.uint() + input.uint() === 0;
    if (whole && prefix.end > prefix.at) access.addPrefix(prefix, prefix.at, prefix.end, false);
    else access.readAll();
    access.cheap = false;
    return false;
  },
  run(input, reply, { store }) {
    const pattern = input.binCopy();
    const [from, examinedMax] = [input.uint(), input.uint()];
    const glob = new Glob(pattern);
    const prefix = literalStartOf(pattern);
    const ordered = prefix.length > 0 && listPrefix(store, glob, prefix, from, examinedMax);
    const { names, count, cursor } = ordered || listKeys(store, glob, from, examinedMax);
    reply.arrayHeader(2);
    reply.uint(cursor);
    reply.arrayHeader(count);
    reply.raw(names.written());
  },
};

const count: Declaration = {
  name: 'count',
  opcode: redisOpcodes.count,
  argumentsMin: 0,
  argumentsMax: 0,
  declare(_input, access) {
    access.readAll();
    return false;
  },
  run: (_input, reply, { store }) => reply.uint(store.count()),
};

const clear: Declaration = {
  name: 'clear',
  opcode: redisOpcodes.clear,
  argumentsMin: 0,
  argumentsMax: 0,
  declare(_input, access) {
    access.writeAll();
    return false;
  },
  run: (_input, _reply, { store }) => store.clear(),
};

export const wholeStore: readonly Declaration[] = [keys, count, clear];
