import { type AccessSet, Reader, revisions } from '@psmr/core';
import type { Keyspace } from '../keyspace.js';
import type { Found } from '../memory/entries.js';
import { Key, sameBytes } from '../memory/key.js';
import { checkInt64, checkRevision, malformed, testCodes } from '../wire.js';
import { readCounter } from './counters.js';
import { checkValue, declareKey, needsLevel } from './declaration.js';

/** Both methods step over the operand. */
interface Test {
  check(input: Reader): void;
  holds(found: Found | undefined, input: Reader): boolean;
}

const key = new Key();
const operand = new Reader();

function equals(found: Found | undefined, input: Reader): boolean {
  input.binInto(operand);
  return found !== undefined && sameBytes(found.value, operand);
}

function checkBound(input: Reader): void {
  checkInt64('a bound', input.bigint());
}

const tests: Readonly<Record<number, Test>> = {
  [testCodes.exists]: {
    check: (input) => input.boolean(),
    holds: (found, input) => input.boolean() === (found !== undefined),
  },
  [testCodes.equals]: { check: checkValue, holds: equals },
  [testCodes.notEquals]: { check: checkValue, holds: (found, input) => !equals(found, input) },
  [testCodes.atLeast]: {
    check: checkBound,
    holds: (found, input) => readCounter(found) >= input.bigint(),
  },
  [testCodes.atMost]: {
    check: checkBound,
    holds: (found, input) => readCounter(found) <= input.bigint(),
  },
  [testCodes.revision]: {
    check: (input) => checkRevision(input.bigint()),
    holds: (found, input) => (found ? revisions.of(found) : 0n) === input.bigint(),
  },
};

export function declareConditions(input: Reader, access: AccessSet): void {
  for (let left = input.arrayLength(); left > 0; left--) {
    const test = input.arrayLength() === 3 ? tests[input.uint()] : undefined;
    if (!test) throw malformed('a condition must be [test, key, operand], with a test from 1 to 6');
    if (test === tests[testCodes.revision]) needsLevel(access, 'a revision');
    declareKey(input, access, false);
    test.check(input);
  }
}

/** Conditions after the first that fails are not tried, so that one can guard the next. */
export function conditionsHold(input: Reader, keys: Keyspace): boolean {
  let holding = true;
  for (let left = input.arrayLength(); left > 0; left--) {
    input.arrayLength();
    const test = tests[input.uint()]!;
    if (holding) {
      holding = test.holds(keys.get(key.read(input)), input);
    } else {
      input.bin();
      test.check(input);
    }
  }
  return holding;
}
