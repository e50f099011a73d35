// The commands on a range of keys, which may also stand inside a transaction. Each claims the prefix that
// the range's keys share, and does a bounded page of the work. Its reply says where the next page begins.

import { type AccessSet, InputError, limits, Reader, revisions, Writer } from '@psmr/core';
import type { Cursor } from '../keyspace.js';
import { Key } from '../memory/key.js';
import { KeyRange } from '../order/key-range.js';
import { checkRange, opcodes, rangeFlags, storeLimits } from '../wire.js';
import { type Declaration, needsLevel } from './declaration.js';

const DOOMED_BYTES_ENOUGH = 1024 * 1024;
const ARRAY_32 = 0xdd;

function declareRange(input: Reader, access: AccessSet, write: boolean): void {
  const { prefix } = new KeyRange(input);
  access.addPrefix(prefix, prefix.at, prefix.end, write);
  needsLevel(access, 'a range');
}

const range: Declaration = {
  name: 'range',
  opcode: opcodes.range,
  argumentsMin: 4,
  argumentsMax: 4,
  declare(input, access) {
    declareRange(input, access, false);
    const limit = checkRange('limit', input.uint(), 1, storeLimits.rangeKeysMax);
    if (limit > 1) access.cheap = false;
    checkRange('flags', input.uint(), 0, rangeFlags.reverse | rangeFlags.keysOnly);
    return false;
  },
  run(input, reply, { keys }) {
    const keyRange = new KeyRange(input);
    const limit = input.uint();
    const flags = input.uint();
    const reverse = (flags & rangeFlags.reverse) !== 0;
    const cursor = keys.cursor(keyRange, reverse);
    const start = reply.length;
    reply.arrayHeader(2);
    const header = reply.claim(5);
    const last = new Reader();
    let count = 0;
    let more = cursor.step();
    for (let examined = 0; more && count < limit; more = cursor.step()) {
      // Expired keys count too, or a page could take any time.
      if (
        examined++ === storeLimits.rangeKeysMax ||
        reply.length - start >= limits.replyBytesMax / 8
      )
        break;
      if (writeEntry(reply, cursor, (flags & rangeFlags.keysOnly) !== 0)) count++;
      last.focus(cursor.key, cursor.key.at, cursor.key.end);
    }
    reply.view.setUint8(header, ARRAY_32);
    reply.view.setUint32(header + 1, count);
    // This becomes the next page's `from`, or in reverse its `to`.
    const end = reverse ? last : cursor.key;
    if (more) reply.binFrom(end, end.at, end.end);
    else reply.nil();
  },
};

/** Returns false, and writes nothing, if the key at the cursor is absent. */
function writeEntry(reply: Writer, cursor: Cursor, keysOnly: boolean): boolean {
  const found = keysOnly ? cursor.peek() : cursor.get();
  if (!found) return false;
  reply.arrayHeader(3);
  reply.binFrom(cursor.key, cursor.key.at, cursor.key.end);
  if (keysOnly) reply.nil();
  else reply.binFrom(found.value, found.value.at, found.value.end);
  revisions.write(reply, found);
  return true;
}

// A thread runs one command at a time, and a new writer costs more than a small step does.
const doomed = new Writer();
const next = new Writer();

const delRange: Declaration = {
  name: 'delRange',
  opcode: opcodes.delRange,
  argumentsMin: 2,
  argumentsMax: 2,
  declare(input, access) {
    declareRange(input, access, true);
    access.cheap = false;
    return false;
  },
  run(input, reply, { keys, draft }) {
    const cursor = keys.cursor(new KeyRange(input), false);
    doomed.reset();
    next.reset();
    let more = cursor.step();
    for (
      let count = 0;
      more && count < storeLimits.delRangeKeysMax;
      more = cursor.step(), count++
    ) {
      if (doomed.length >= DOOMED_BYTES_ENOUGH) break;
      doomed.binFrom(cursor.key, cursor.key.at, cursor.key.end);
    }
    if (more && keys === draft) throw tooManyForTransaction();
    if (more) next.binFrom(cursor.key, cursor.key.at, cursor.key.end);
    else next.nil();
    const key = new Key();
    let removed = 0;
    for (const list = new Reader(doomed.written()); !list.done; ) {
      if (keys.delete(key.read(list))) removed++;
    }
    if (keys === draft) draft.checkSize();
    reply.arrayHeader(2);
    reply.uint(removed);
    reply.raw(next.written());
  },
};

function tooManyForTransaction(): InputError {
  return new InputError(
    'TOO_LARGE',
    `inside a transaction, delRange removes at most ${storeLimits.delRangeKeysMax} keys, or 1 MiB of them; ` +
      'remove the range by itself, which takes as many steps as it needs',
  );
}

export const ranges: readonly Declaration[] = [range, delRange];
