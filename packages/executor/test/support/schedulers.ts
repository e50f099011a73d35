import { AccessSet } from '@psmr/core';
import { SequentialScheduler } from '@psmr/executor';
import { BatchCbaseScheduler, CbaseScheduler } from '@psmr/scheduler-cbase';
import { IndexScheduler } from '@psmr/scheduler-index';

/** `exact` ones hold back nothing but true conflicts, as long as keys are small numbers. */
export const schedulers = [
  { name: 'index', exact: true, make: (window) => new IndexScheduler({ window, slots: 102_400 }) },
  { name: 'index of one bucket', make: (window) => new IndexScheduler({ window, slots: 1 }) },
  { name: 'index of three buckets', make: (window) => new IndexScheduler({ window, slots: 3 }) },
  { name: 'CBASE', exact: true, make: (window) => new CbaseScheduler({ window }) },
  {
    name: 'batchCBASE',
    make: (window) => new BatchCbaseScheduler({ window, batchSize: 3, bitmapBits: 1000 }),
  },
  { name: 'sequential', make: (window) => new SequentialScheduler({ window }) },
];

/** A key is a string, or a number that serves as its own hash. */
export function accessOf(command, access = new AccessSet()) {
  const { read = [], write = [], readPrefix = [], writePrefix = [], barrier = false } = command;
  access.clear();
  for (const key of read) typeof key === 'string' ? access.read(key) : access.addHash(key, false);
  for (const key of write) typeof key === 'string' ? access.write(key) : access.addHash(key, true);
  for (const prefix of readPrefix) access.readPrefix(prefix);
  for (const prefix of writePrefix) access.writePrefix(prefix);
  if (barrier) access.writeAll();
  return access;
}

const keysOf = ({ read = [], write = [] }) => [...read, ...write];
const prefixesOf = ({ readPrefix = [], writePrefix = [] }) => [...readPrefix, ...writePrefix];
/** Of a key that is only a hash nothing is known, so it may lie inside any prefix. */
const inside = (key, prefix) => typeof key !== 'string' || key.startsWith(prefix);

function writesInto({ write = [], writePrefix = [] }, other) {
  const touches = (key) =>
    other.read?.includes(key) ||
    other.write?.includes(key) ||
    prefixesOf(other).some((prefix) => inside(key, prefix));
  const overlaps = (prefix) =>
    keysOf(other).some((key) => inside(key, prefix)) ||
    prefixesOf(other).some((theirs) => inside(theirs, prefix) || inside(prefix, theirs));
  return write.some(touches) || writePrefix.some(overlaps);
}

export function conflict(a, b) {
  return Boolean(a.barrier || b.barrier || writesInto(a, b) || writesInto(b, a));
}

export const range = (count, first = 0) => Array.from({ length: count }, (_, i) => first + i);

/** Returns a function that gives a whole number below its argument. */
export function seeded(seed) {
  let state = Math.imul(seed + 1, 0x9e3779b1);
  return (bound) => {
    state = (Math.imul(state, 1_664_525) + 1_013_904_223) | 0;
    return Math.floor(((state >>> 0) / 2 ** 32) * bound);
  };
}

export function randomCommand(random, keys) {
  const some = () => range(random(3)).map(() => random(keys));
  return { read: some(), write: some(), barrier: random(40) === 0 };
}

/** Keys and prefixes are short words of two letters, so that many lie inside each other. */
export function randomPrefixCommand(random, lengthMax) {
  const word = (length) =>
    range(length)
      .map(() => 'aab'[random(3)])
      .join('');
  const keys = () => range(random(3)).map(() => word(random(lengthMax + 2)));
  const prefixes = (odds) =>
    range(random(odds) === 0 ? 1 + random(2) : 0).map(() => word(random(lengthMax + 1)));
  return {
    read: keys(),
    write: keys(),
    readPrefix: prefixes(3),
    writePrefix: prefixes(8),
    barrier: random(60) === 0,
  };
}
