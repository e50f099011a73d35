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

/** Keys are numbers, which serve as their own hashes. */
export function accessOf({ read = [], write = [], barrier = false }, access = new AccessSet()) {
  access.clear();
  for (const key of read) access.addHash(key, false);
  for (const key of write) access.addHash(key, true);
  if (barrier) access.writeAll();
  return access;
}

export function conflict(a, b) {
  const writesInto = ({ write = [] }, other) =>
    write.some((key) => other.read?.includes(key) || other.write?.includes(key));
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
