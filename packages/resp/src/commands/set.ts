// SET and its relatives, and GETEX, which shares its options.

import { expiries, redisOpcodes, setFlags } from '@psmr/kvstore/redis';
import type { Arguments } from '../protocol/arguments.js';
import { ReplyError, syntaxError } from '../protocol/errors.js';
import type { Render } from '../upstream/results.js';
import type { Steps } from '../upstream/steps.js';
import { type Command, ONE_KEY } from './command.js';
import {
  addExpire,
  addPersist,
  type Expiry,
  NO_EXPIRY,
  readExpiry,
  type Unit,
  units,
  writeExpiry,
} from './expiry.js';
import { countTrue, okIfDone, value } from './renders.js';

interface Options {
  flags: number;
  /** The one option that says what becomes of the deadline. It may be repeated. */
  timing: string;
  unit: Unit | undefined;
  timeIndex: number;
}

const KEPT_EXPIRY: Expiry = { kind: expiries.keep, ms: 0 };
const NO_FLAGS = new Map<string, number>();
const SET_FLAGS = new Map([
  ['nx', setFlags.ifAbsent],
  ['xx', setFlags.ifPresent],
  ['get', setFlags.returnOld],
]);

function readOptions(
  args: Arguments,
  first: number,
  flags: Map<string, number>,
  untimed: string,
): Options {
  const options: Options = { flags: 0, timing: '', unit: undefined, timeIndex: 0 };
  for (let i = first; i < args.count; i++) {
    const word = args.word(i);
    options.flags |= flags.get(word) ?? 0;
    if (flags.has(word)) continue;
    if (options.timing && options.timing !== word) throw syntaxError();
    options.timing = word;
    if (word === untimed) continue;
    if (!Object.hasOwn(units, word) || ++i === args.count) throw syntaxError();
    options.unit = units[word as keyof typeof units];
    options.timeIndex = i;
  }
  if (options.flags & setFlags.ifAbsent && options.flags & setFlags.ifPresent) throw syntaxError();
  return options;
}

export function addPut(args: Arguments, steps: Steps, keyIndex: number): void {
  steps.begin(redisOpcodes.put, 2, true);
  steps.key(args, keyIndex);
  steps.value(args, keyIndex + 1);
}

function addSet(
  args: Arguments,
  steps: Steps,
  valueIndex: number,
  flags: number,
  expiry: Expiry,
): void {
  const out = steps.begin(redisOpcodes.set, 5, true);
  steps.key(args, 1);
  steps.value(args, valueIndex);
  out.uint(flags);
  writeExpiry(out, expiry);
}

const okOrNil: Render = (out, results) => (results.next().boolean() ? out.status('OK') : out.nil());

function planSet(args: Arguments, steps: Steps): Render {
  if (args.count === 3) {
    addPut(args, steps, 1);
    return okIfDone;
  }
  const { flags, timing, unit, timeIndex } = readOptions(args, 3, SET_FLAGS, 'keepttl');
  const untimed = timing ? KEPT_EXPIRY : NO_EXPIRY;
  addSet(args, steps, 2, flags, unit ? readExpiry(args, timeIndex, unit, true) : untimed);
  return flags & setFlags.returnOld ? value : okOrNil;
}

function planGetEx(args: Arguments, steps: Steps): Render {
  const { timing, unit, timeIndex } = readOptions(args, 2, NO_FLAGS, 'persist');
  steps.begin(redisOpcodes.get, 1, false);
  steps.key(args, 1);
  try {
    if (unit) addExpire(args, steps, 0, readExpiry(args, timeIndex, unit, true));
    else if (timing) addPersist(args, steps);
    return value;
  } catch (error) {
    if (!(error instanceof ReplyError)) throw error;
    // Redis looks at the time only once it has found the key.
    return (out, results) => (results.next().nil() ? out.nil() : out.error(error));
  }
}

function setWithFlags(name: string, flags: number, render: Render): Command {
  return {
    name,
    arity: 3,
    keys: ONE_KEY,
    flag: 'write',
    plan(args, steps) {
      addSet(args, steps, 2, flags, NO_EXPIRY);
      return render;
    },
  };
}

function setWithExpiry(name: string, unit: Unit): Command {
  return {
    name,
    arity: 4,
    keys: ONE_KEY,
    flag: 'write',
    plan(args, steps) {
      addSet(args, steps, 3, 0, readExpiry(args, 2, unit, true));
      return okIfDone;
    },
  };
}

export const setCommands: readonly Command[] = [
  { name: 'set', arity: -3, keys: ONE_KEY, flag: 'write', plan: planSet },
  { name: 'getex', arity: -2, keys: ONE_KEY, flag: 'write', plan: planGetEx },
  setWithFlags('setnx', setFlags.ifAbsent, countTrue),
  setWithFlags('getset', setFlags.returnOld, value),
  setWithExpiry('setex', units.ex),
  setWithExpiry('psetex', units.px),
];
