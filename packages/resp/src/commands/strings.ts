import { redisOpcodes } from '@psmr/kvstore/redis';
import type { Arguments } from '../protocol/arguments.js';
import { arityError, refusal } from '../protocol/errors.js';
import type { Render } from '../upstream/results.js';
import { checkValueBytes, type Steps } from '../upstream/steps.js';
import { ALL_KEYS, type Command, type KeyPlaces, ONE_KEY } from './command.js';
import { countTrue, integer, okIfDone, value, writeValue } from './renders.js';
import { addPut } from './set.js';

const PAIRS: KeyPlaces = [1, -1, 2];
const INT64_MIN = -(2n ** 63n);

const length: Render = (out, results) => {
  const result = results.next();
  out.integer(result.nil() ? 0 : result.uint());
};

const values: Render = (out, results, count) => {
  out.array(count);
  for (let i = 0; i < count; i++) writeValue(out, results.next());
};

function planGet(args: Arguments, steps: Steps): Render {
  steps.begin(redisOpcodes.get, 1, false);
  steps.key(args, 1);
  return value;
}

function planGetDel(args: Arguments, steps: Steps): Render {
  planGet(args, steps);
  steps.begin(redisOpcodes.del, 1, true);
  steps.key(args, 1);
  return value;
}

function planMGet(args: Arguments, steps: Steps): Render {
  for (let i = 1; i < args.count; i++) {
    steps.begin(redisOpcodes.get, 1, false);
    steps.key(args, i);
  }
  return values;
}

function planMSet(args: Arguments, steps: Steps): Render {
  if (args.count % 2 === 0) throw arityError('mset');
  for (let i = 1; i < args.count; i += 2) addPut(args, steps, i);
  return okIfDone;
}

function planMSetNx(args: Arguments, steps: Steps): Render {
  if (args.count % 2 === 0) throw arityError('msetnx');
  steps.begin(redisOpcodes.putNew, args.count - 1, true);
  for (let i = 1; i < args.count; i += 2) {
    steps.key(args, i);
    steps.value(args, i + 1);
  }
  return countTrue;
}

function planAppend(args: Arguments, steps: Steps): Render {
  steps.begin(redisOpcodes.append, 2, true);
  steps.key(args, 1);
  steps.value(args, 2);
  return integer;
}

function planStrLen(args: Arguments, steps: Steps): Render {
  steps.begin(redisOpcodes.length, 1, false);
  steps.key(args, 1);
  return length;
}

function planGetRange(args: Arguments, steps: Steps): Render {
  const out = steps.begin(redisOpcodes.getRange, 3, false);
  steps.key(args, 1);
  out.bigint(args.integer(2));
  out.bigint(args.integer(3));
  return value;
}

function planSetRange(args: Arguments, steps: Steps): Render {
  const offset = Number(args.integer(2));
  if (offset < 0) throw refusal('offset is out of range');
  if (args.length(3) === 0) return planStrLen(args, steps);
  checkValueBytes(offset + args.length(3));
  const out = steps.begin(redisOpcodes.setRange, 3, true);
  steps.key(args, 1);
  out.bin(new Uint8Array(offset));
  steps.value(args, 3);
  return integer;
}

function counter(name: string, arity: number, amountOf: (args: Arguments) => bigint): Command {
  return {
    name,
    arity,
    keys: ONE_KEY,
    flag: 'write',
    plan(args, steps) {
      const out = steps.begin(redisOpcodes.incr, 2, true);
      steps.key(args, 1);
      out.bigint(amountOf(args));
      return integer;
    },
  };
}

function negated(amount: bigint): bigint {
  if (amount === INT64_MIN) throw refusal('decrement would overflow');
  return -amount;
}

export const stringCommands: readonly Command[] = [
  { name: 'get', arity: 2, keys: ONE_KEY, flag: 'readonly', plan: planGet },
  { name: 'getdel', arity: 2, keys: ONE_KEY, flag: 'write', plan: planGetDel },
  { name: 'mget', arity: -2, keys: ALL_KEYS, flag: 'readonly', plan: planMGet },
  { name: 'mset', arity: -3, keys: PAIRS, flag: 'write', plan: planMSet },
  { name: 'msetnx', arity: -3, keys: PAIRS, flag: 'write', plan: planMSetNx },
  { name: 'append', arity: 3, keys: ONE_KEY, flag: 'write', plan: planAppend },
  { name: 'strlen', arity: 2, keys: ONE_KEY, flag: 'readonly', plan: planStrLen },
  { name: 'getrange', arity: 4, keys: ONE_KEY, flag: 'readonly', plan: planGetRange },
  { name: 'setrange', arity: 4, keys: ONE_KEY, flag: 'write', plan: planSetRange },
  counter('incr', 2, () => 1n),
  counter('decr', 2, () => -1n),
  counter('incrby', 3, (args) => args.integer(2)),
  counter('decrby', 3, (args) => negated(args.integer(2))),
];
