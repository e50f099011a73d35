// The commands on one key. These and those on a range may also stand inside a transaction.

import { Reader, revisions } from '@psmr/core';
import { NEVER } from '../memory/checksum.js';
import { Key, sameBytes } from '../memory/key.js';
import { checkInt64, checkRange, opcodes, storeLimits } from '../wire.js';
import { printCounter, readCounter } from './counters.js';
import { checkValue, type Declaration, declareKey, needsLevel } from './declaration.js';
import { ranges } from './ranges.js';

// A thread runs one operation at a time, so these serve them all.
const key = new Key();
const value = new Reader();

const get: Declaration = {
  name: 'get',
  opcode: opcodes.get,
  argumentsMin: 1,
  argumentsMax: 1,
  declare(input, access) {
    declareKey(input, access, false);
    return false;
  },
  run(input, reply, { keys }) {
    const found = keys.get(key.read(input));
    if (found) reply.binFrom(found.value, found.value.at, found.value.end);
    else reply.nil();
  },
};

const entry: Declaration = {
  name: 'entry',
  opcode: opcodes.entry,
  argumentsMin: 1,
  argumentsMax: 1,
  declare(input, access) {
    declareKey(input, access, false);
    needsLevel(access, 'a revision');
    return false;
  },
  run(input, reply, { keys }) {
    const found = keys.get(key.read(input));
    if (!found) return reply.nil();
    reply.arrayHeader(3);
    reply.binFrom(found.value, found.value.at, found.value.end);
    revisions.write(reply, found);
    if (found.deadlineMs === NEVER) reply.nil();
    else reply.uint(Math.ceil(found.deadlineMs - keys.position.timeMs));
  },
};

const put: Declaration = {
  name: 'put',
  opcode: opcodes.put,
  argumentsMin: 2,
  argumentsMax: 3,
  declare(input, access, argumentCount) {
    declareKey(input, access, true);
    checkValue(input);
    if (argumentCount === 3) checkRange('ttlMs', input.uint(), 1, storeLimits.ttlMsMax);
    return true;
  },
  run(input, _reply, { keys }, argumentCount) {
    key.read(input);
    input.binInto(value);
    const deadlineMs = argumentCount === 3 ? Math.ceil(keys.position.timeMs) + input.uint() : NEVER;
    keys.put(key, value, deadlineMs);
  },
};

const del: Declaration = {
  name: 'del',
  opcode: opcodes.del,
  argumentsMin: 1,
  argumentsMax: 1,
  declare(input, access) {
    declareKey(input, access, true);
    return false;
  },
  run(input, reply, { keys }) {
    reply.boolean(keys.delete(key.read(input)));
  },
};

const incr: Declaration = {
  name: 'incr',
  opcode: opcodes.incr,
  argumentsMin: 2,
  argumentsMax: 2,
  declare(input, access) {
    declareKey(input, access, true);
    checkInt64('an increment', input.bigint());
    return true;
  },
  run(input, reply, { keys }) {
    const found = keys.get(key.read(input));
    const sum = readCounter(found) + input.bigint();
    keys.put(key, printCounter(sum), found ? found.deadlineMs : NEVER);
    reply.bigint(sum);
  },
};

const cas: Declaration = {
  name: 'cas',
  opcode: opcodes.cas,
  argumentsMin: 3,
  argumentsMax: 3,
  declare(input, access) {
    declareKey(input, access, true);
    if (!input.nil()) checkValue(input);
    checkValue(input);
    return true;
  },
  run(input, reply, { keys }) {
    const found = keys.get(key.read(input));
    const expected = input.nil() ? undefined : input.binInto(value);
    const matches = found && expected ? sameBytes(found.value, expected) : !found && !expected;
    input.binInto(value);
    if (matches) keys.put(key, value, NEVER);
    reply.boolean(matches);
  },
};

export const operations: readonly Declaration[] = [get, put, del, incr, cas, entry, ...ranges];
