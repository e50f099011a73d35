// The steps that see every key, and so run alone.

import { InputError, limits, Writer } from '@psmr/core';
import type { Declaration } from '../machine/declaration.js';
import { Key } from '../memory/key.js';
import { SEGMENTS } from '../memory/layout.js';
import { Listing } from '../memory/listing.js';
import type { Store } from '../store.js';
import { checkSize } from '../wire.js';
import { Glob } from './glob.js';
import { redisLimits, redisOpcodes } from './wire.js';

const PLACES_PER_SEGMENT = 2 ** 32;
const PAGE_BYTES_ENOUGH = 1024 * 1024;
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
      if (!glob.matches(key)) continue;
      page.names.binFrom(key, key.at, key.end);
      page.count++;
      if (page.names.length > NAMES_BYTES_MAX) {
        throw new InputError('TOO_LARGE', 'more keys match than one reply can hold; scan instead');
      }
    }
  }
  return page;
}

const keys: Declaration = {
  name: 'keys',
  opcode: redisOpcodes.keys,
  argumentsMin: 3,
  argumentsMax: 3,
  declare(input, access) {
    const start = input.bin();
    checkSize('a pattern', input.at - start, redisLimits.patternBytesMax);
    input.uint();
    input.uint();
    access.readAll();
    return false;
  },
  run(input, reply, { store }) {
    const { names, count, cursor } = listKeys(
      store,
      new Glob(input.binCopy()),
      input.uint(),
      input.uint(),
    );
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
