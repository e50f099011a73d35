// The steps that read or change values.

import { InputError, Reader, Writer } from '@psmr/core';
import type { Keyspace } from '../keyspace.js';
import {
  checkValue,
  type Declaration,
  declareKey,
  declareRewrittenKey,
  declareUnsizedKey,
} from '../machine/declaration.js';
import { NEVER } from '../memory/checksum.js';
import { Key, type Span, sameBytes } from '../memory/key.js';
import { checkInt64, checkRange, checkSize, malformed, storeLimits } from '../wire.js';
import { checkExpiry, readDeadline } from './expiry.js';
import { reportOnKey } from './key-step.js';
import { redisOpcodes, setFlags } from './wire.js';

// A thread runs one step at a time, so these serve them all.
const key = new Key();
const target = new Key();
const value = new Reader();
const filler = new Reader();
const joined = new Writer();
const NOTHING: Span = new Reader();

function lengthOf(span: Span): number {
  return span.end - span.at;
}

/** Puts what `joined` holds under `key`, and returns its length. */
function putJoined(keys: Keyspace, deadlineMs: number): number {
  const { length } = joined;
  try {
    keys.put(key, value.focus(joined, 0, length), deadlineMs);
  } finally {
    // Other stores of this thread go on using it after this one has failed.
    joined.reset();
  }
  return length;
}

const set: Declaration = {
  name: 'set',
  opcode: redisOpcodes.set,
  argumentsMin: 5,
  argumentsMax: 5,
  declare(input, access) {
    declareKey(input, access, true);
    checkValue(input);
    checkRange('flags', input.uint(), 0, 7);
    checkExpiry(input);
    return true;
  },
  run(input, reply, { keys }) {
    key.read(input);
    input.binInto(value);
    const flags = input.uint();
    const found = flags & setFlags.returnOld ? keys.get(key) : keys.peek(key);
    const deadlineMs = readDeadline(input, found?.deadlineMs ?? NEVER, keys.position.timeMs);
    const allowed = !(flags & (found ? setFlags.ifAbsent : setFlags.ifPresent));
    if (!(flags & setFlags.returnOld)) reply.boolean(allowed);
    else if (found) reply.binFrom(found.value, found.value.at, found.value.end);
    else reply.nil();
    if (allowed) keys.put(key, value, deadlineMs);
  },
};

const putNew: Declaration = {
  name: 'putNew',
  opcode: redisOpcodes.putNew,
  argumentsMin: 2,
  argumentsMax: Infinity,
  declare(input, access, argumentCount) {
    if (argumentCount % 2 !== 0) throw malformed('putNew takes a value for each key');
    for (let i = 0; i < argumentCount; i += 2) {
      declareKey(input, access, true);
      checkValue(input);
    }
    return true;
  },
  run(input, reply, { keys }, argumentCount) {
    const start = input.at;
    let allNew = true;
    for (let i = 0; i < argumentCount; i += 2) {
      if (keys.peek(key.read(input))) allNew = false;
      input.bin();
    }
    reply.boolean(allNew);
    if (!allNew) return;
    input.at = start;
    for (let i = 0; i < argumentCount; i += 2) {
      keys.put(key.read(input), input.binInto(value), NEVER);
    }
  },
};

const append: Declaration = {
  name: 'append',
  opcode: redisOpcodes.append,
  argumentsMin: 2,
  argumentsMax: 2,
  declare(input, access) {
    declareRewrittenKey(input, access);
    checkValue(input);
    return true;
  },
  run(input, reply, { keys }) {
    const found = keys.get(key.read(input));
    const old = found?.value ?? NOTHING;
    input.binInto(value);
    checkSize('a value', lengthOf(old) + lengthOf(value), storeLimits.valueBytesMax);
    joined.rawFrom(old, old.at, old.end);
    joined.rawFrom(value, value.at, value.end);
    reply.uint(putJoined(keys, found?.deadlineMs ?? NEVER));
  },
};

const getRange: Declaration = {
  name: 'getRange',
  opcode: redisOpcodes.getRange,
  argumentsMin: 3,
  argumentsMax: 3,
  declare(input, access) {
    declareKey(input, access, false);
    checkInt64('the first index', input.bigint());
    checkInt64('the last index', input.bigint());
    return false;
  },
  run(input, reply, { keys }) {
    const whole = keys.get(key.read(input))?.value ?? NOTHING;
    const first = input.bigint();
    const last = input.bigint();
    const length = lengthOf(whole);
    const place = (index: bigint): number => Math.max(Number(index) + (index < 0n ? length : 0), 0);
    const end = first < 0n && first > last ? 0 : Math.min(place(last) + 1, length);
    reply.binFrom(whole, whole.at + Math.min(place(first), end), whole.at + end);
  },
};

/**
 * The offset is the length of a filler, which stands in where the old value is too short. A mere
 * number would let a few admitted bytes fill a store, whose spare room is sized for commands' bytes.
 */
const setRange: Declaration = {
  name: 'setRange',
  opcode: redisOpcodes.setRange,
  argumentsMin: 3,
  argumentsMax: 3,
  declare(input, access) {
    declareRewrittenKey(input, access);
    const bytes = lengthOf(input.binInto(filler)) + lengthOf(input.binInto(value));
    checkSize('a value', bytes, storeLimits.valueBytesMax);
    return true;
  },
  run(input, reply, { keys }) {
    const found = keys.get(key.read(input));
    const old = found?.value ?? NOTHING;
    const offset = lengthOf(input.binInto(filler));
    const kept = Math.min(offset, lengthOf(old));
    input.binInto(value);
    joined.rawFrom(old, old.at, old.at + kept);
    joined.rawFrom(filler, filler.at + kept, filler.end);
    joined.rawFrom(value, value.at, value.end);
    joined.rawFrom(old, Math.min(old.at + joined.length, old.end), old.end);
    reply.uint(putJoined(keys, found?.deadlineMs ?? NEVER));
  },
};

const length: Declaration = reportOnKey('length', 'read', (found, reply) =>
  found ? reply.uint(lengthOf(found.value)) : reply.nil(),
);

const rename: Declaration = {
  name: 'rename',
  opcode: redisOpcodes.rename,
  argumentsMin: 3,
  argumentsMax: 3,
  declare(input, access) {
    declareKey(input, access, true);
    declareUnsizedKey(input, access);
    input.boolean();
    return true;
  },
  run(input, reply, { keys }) {
    key.read(input);
    const taken = keys.peek(target.read(input)) !== undefined;
    const replace = input.boolean();
    const found = keys.get(key);
    if (!found) throw new InputError('NO_SUCH_KEY', 'the key to rename is absent');
    const allowed = replace || !taken;
    reply.boolean(allowed);
    if (!allowed || sameBytes(key, target)) return;
    keys.put(target, found.value, found.deadlineMs);
    keys.delete(key);
  },
};

export const strings: readonly Declaration[] = [
  set,
  putNew,
  append,
  getRange,
  setRange,
  length,
  rename,
];
