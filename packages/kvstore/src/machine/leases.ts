// The commands on which clients build watches, held keys and locks.

import { Reader, revisions, Writer } from '@psmr/core';
import { Key } from '../memory/key.js';
import { KeyRange } from '../order/key-range.js';
import {
  checkRange,
  checkRevision,
  checkSize,
  lockKeys,
  malformed,
  opcodes,
  storeLimits,
} from '../wire.js';
import { checkValue, type Declaration, declareKey, needsLevel } from './declaration.js';

const key = new Key();

function checkTtl(input: Reader): void {
  checkRange('ttlMs', input.uint(), 1, storeLimits.ttlMsMax);
}

/** It is logged although it changes nothing, so that it has a place among its client's writes. */
const now: Declaration = {
  name: 'now',
  opcode: opcodes.now,
  argumentsMin: 0,
  argumentsMax: 0,
  declare(_input, access) {
    access.readOnly = false;
    needsLevel(access, 'a watch');
    return false;
  },
  run: (_input, reply, { keys }) => revisions.write(reply, keys.position),
};

/** Puts a key at the end of a queue, and names the key before it. */
const enqueue: Declaration = {
  name: 'enqueue',
  opcode: opcodes.enqueue,
  argumentsMin: 3,
  argumentsMax: 3,
  declare(input, access) {
    const start = input.bin();
    checkSize('a key', input.at - start + lockKeys.digits, storeLimits.keyBytesMax);
    access.addPrefix(input, start, input.at, true);
    checkValue(input);
    checkTtl(input);
    needsLevel(access, 'a lock');
    return true;
  },
  run(input, reply, { keys }) {
    const prefix = input.binCopy();
    const digits = `${revisions.of(keys.position)}`.padStart(lockKeys.digits, '0');
    const own = new Reader(Buffer.concat([prefix, Buffer.from(digits)]));
    const ends = new Writer();
    ends.bin(prefix);
    ends.bin(own.rest());
    const cursor = keys.cursor(new KeyRange(new Reader(ends.written())), true);
    // Among very many expired keys it names one of those, whose removal is soon to come.
    let found = cursor.step();
    for (
      let examined = 1;
      found && examined < storeLimits.rangeKeysMax && !cursor.peek();
      examined++
    ) {
      found = cursor.step();
    }
    reply.arrayHeader(2);
    revisions.write(reply, keys.position);
    if (found) reply.binFrom(cursor.key, cursor.key.at, cursor.key.end);
    else reply.nil();
    const value = input.binInto(new Reader());
    keys.put(key.focus(own, 0, own.end), value, Math.ceil(keys.position.timeMs) + input.uint());
  },
};

/** Gives each key that still has its revision a new deadline. */
const renew: Declaration = {
  name: 'renew',
  opcode: opcodes.renew,
  argumentsMin: 2,
  argumentsMax: 2,
  declare(input, access) {
    checkTtl(input);
    for (let left = input.arrayLength(); left > 0; left--) {
      if (input.arrayLength() !== 2) throw malformed('each key to renew must be [key, revision]');
      declareKey(input, access, true);
      checkRevision(input.bigint());
    }
    access.readOnly = false;
    needsLevel(access, 'a held key');
    return false;
  },
  run(input, reply, { store }) {
    const deadlineMs = Math.ceil(store.position.timeMs) + input.uint();
    const count = input.arrayLength();
    const lost: number[] = [];
    for (let i = 0; i < count; i++) {
      input.arrayLength();
      const found = store.peek(key.read(input));
      const revision = input.bigint();
      if (!found || revisions.of(found) !== revision) lost.push(i);
      else if (found.deadlineMs < deadlineMs) store.moveDeadline(key, () => deadlineMs);
    }
    reply.arrayHeader(lost.length);
    for (const i of lost) reply.uint(i);
  },
};

/** A holder counts its time by its own clock, so a leap of log time must take none of that away. */
const postpone: Declaration = {
  name: 'postpone',
  opcode: opcodes.postpone,
  argumentsMin: 1,
  argumentsMax: 1,
  declare(input, access) {
    input.uint();
    access.writeAll();
    return false;
  },
  run(input, _reply, { store }) {
    const byMs = input.uint();
    const cursor = store.cursor(KeyRange.under(Buffer.from(lockKeys.prefix)), false);
    const queued = new Writer();
    while (cursor.step()) queued.binFrom(cursor.key, cursor.key.at, cursor.key.end);
    for (const list = new Reader(queued.written()); !list.done; ) {
      store.moveDeadline(key.read(list), (oldMs) =>
        Math.min(oldMs + byMs, Number.MAX_SAFE_INTEGER),
      );
    }
  },
};

export const leaseCommands: readonly Declaration[] = [now, enqueue, renew, postpone];
