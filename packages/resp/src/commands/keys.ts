import type { Reader } from '@psmr/core';
import { storeLimits } from '@psmr/kvstore/commands';
import { redisLimits, redisOpcodes } from '@psmr/kvstore/redis';
import type { Arguments } from '../protocol/arguments.js';
import { refusal, syntaxError } from '../protocol/errors.js';
import type { ReplyWriter } from '../protocol/reply-writer.js';
import type { Render } from '../upstream/results.js';
import type { Steps } from '../upstream/steps.js';
import { ALL_KEYS, type Command, ONE_KEY } from './command.js';
import { countTrue, integer, okIfDone, writeValue } from './renders.js';

const EVERYTHING = Buffer.from('*');
const SCAN_COUNT_DEFAULT = 10;
const NO_LIMIT = 0;

const countPresent: Render = (out, results, count) => {
  let total = 0;
  for (let i = 0; i < count; i++) if (!results.next().nil()) total++;
  out.integer(total);
};

const typeName: Render = (out, results) => out.status(results.next().nil() ? 'none' : 'string');

function forEachKey(opcode: number, logged: boolean, render: Render): Command['plan'] {
  return (args, steps) => {
    for (let i = 1; i < args.count; i++) {
      steps.begin(opcode, 1, logged);
      steps.key(args, i);
    }
    return render;
  };
}

function rename(name: string, replace: boolean): Command {
  return {
    name,
    arity: 3,
    keys: [1, 2, 1],
    flag: 'write',
    plan(args, steps) {
      const out = steps.begin(redisOpcodes.rename, 3, true);
      steps.key(args, 1);
      steps.key(args, 2);
      out.boolean(replace);
      return replace ? okIfDone : countTrue;
    },
  };
}

function addListing(steps: Steps, pattern: Uint8Array, cursor: number, limit: number): void {
  if (pattern.length > redisLimits.patternBytesMax) {
    throw refusal(`a pattern may take at most ${redisLimits.patternBytesMax} bytes`);
  }
  const out = steps.begin(redisOpcodes.keys, 3, false);
  out.bin(pattern);
  out.uint(cursor);
  out.uint(limit);
}

function readCursor(page: Reader): number {
  page.arrayLength();
  return page.uint();
}

function writeNames(out: ReplyWriter, page: Reader): void {
  const count = page.arrayLength();
  out.array(count);
  for (let i = 0; i < count; i++) writeValue(out, page);
}

function planKeys(args: Arguments, steps: Steps): Render {
  addListing(steps, args.bytes(1), 0, NO_LIMIT);
  return (out, results) => {
    const page = results.next();
    readCursor(page);
    writeNames(out, page);
  };
}

function parseCursor(text: string): number {
  if (!/^([+-]?\d{1,20})?$/.test(text)) throw refusal('invalid cursor');
  const cursor = BigInt(text);
  if (cursor >= 2n ** 64n) throw refusal('invalid cursor');
  return Math.min(Number(BigInt.asUintN(64, cursor)), Number.MAX_SAFE_INTEGER);
}

function planScan(args: Arguments, steps: Steps): Render {
  const cursor = parseCursor(args.text(1));
  let pattern: Uint8Array = EVERYTHING;
  let count = SCAN_COUNT_DEFAULT;
  let type = 'string';
  for (let i = 2; i < args.count; i += 2) {
    const option = i + 1 < args.count ? args.word(i) : '';
    if (option === 'match') pattern = args.bytes(i + 1);
    else if (option === 'count') count = Number(args.integer(i + 1));
    else if (option === 'type') type = args.word(i + 1);
    else throw syntaxError();
    if (count < 1) throw syntaxError();
  }
  // No key has another type, so such a scan starts at its end.
  const start = type === 'string' ? cursor : Number.MAX_SAFE_INTEGER;
  addListing(steps, pattern, start, Math.min(count, storeLimits.scanEntriesMax));
  return (out, results) => {
    const page = results.next();
    out.array(2);
    out.bulk(String(readCursor(page)));
    writeNames(out, page);
  };
}

function planDbSize(_args: Arguments, steps: Steps): Render {
  steps.begin(redisOpcodes.count, 0, false);
  return integer;
}

function planFlush(args: Arguments, steps: Steps): Render {
  if (args.count > 2 || (args.count === 2 && !/^a?sync$/.test(args.word(1)))) throw syntaxError();
  steps.begin(redisOpcodes.clear, 0, true);
  return okIfDone;
}

const planDel = forEachKey(redisOpcodes.del, true, countTrue);
const planExists = forEachKey(redisOpcodes.length, false, countPresent);
const planType = forEachKey(redisOpcodes.length, false, typeName);

export const keyCommands: readonly Command[] = [
  { name: 'del', arity: -2, keys: ALL_KEYS, flag: 'write', plan: planDel },
  { name: 'unlink', arity: -2, keys: ALL_KEYS, flag: 'write', plan: planDel },
  { name: 'exists', arity: -2, keys: ALL_KEYS, flag: 'readonly', plan: planExists },
  { name: 'touch', arity: -2, keys: ALL_KEYS, flag: 'readonly', plan: planExists },
  { name: 'type', arity: 2, keys: ONE_KEY, flag: 'readonly', plan: planType },
  rename('rename', true),
  rename('renamenx', false),
  { name: 'keys', arity: 2, flag: 'readonly', plan: planKeys },
  { name: 'scan', arity: -2, flag: 'readonly', plan: planScan },
  { name: 'dbsize', arity: 1, flag: 'readonly', plan: planDbSize },
  { name: 'flushdb', arity: -1, flag: 'write', plan: planFlush },
  { name: 'flushall', arity: -1, flag: 'write', plan: planFlush },
];
