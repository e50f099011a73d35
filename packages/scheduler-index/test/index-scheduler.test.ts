import { GCProfiler, getHeapStatistics } from 'node:v8';
import { AccessSet, limits } from '@psmr/core';
import { IndexScheduler } from '@psmr/scheduler-index';
import { expect, test } from 'vitest';

function writing(first, count) {
  const access = new AccessSet();
  for (let key = first; key < first + count; key++) access.write(`key:${key}`);
  return access;
}

test.each([1000, 102_400])('a new key meets a false conflict in pending/%i of cases', (buckets) => {
  const scheduler = new IndexScheduler({ slots: buckets });
  const pending = buckets / 25;
  scheduler.insert(0, writing(0, pending), []);
  const access = new AccessSet();
  let conflicts = 0;
  for (let key = 0; key < 50_000; key++) {
    access.clear();
    access.write(`other:${key}`);
    if (!scheduler.isFree(access)) conflicts++;
  }
  expect(conflicts / 50_000).toBeCloseTo(1 - Math.exp(-pending / buckets), 2);
});

test('insert and remove allocate nothing', () => {
  const scheduler = new IndexScheduler();
  const [one, ten] = [writing(0, 1), writing(0, 10)];
  const sink = { push() {} };
  const rounds = 20_000;
  function growthBytes() {
    const collections = new GCProfiler();
    collections.start();
    const before = getHeapStatistics().used_heap_size;
    for (let round = 0; round < rounds; round++) {
      scheduler.insert(0, ten, sink);
      scheduler.insert(1, one, sink);
      scheduler.remove(0, sink);
      scheduler.remove(1, sink);
    }
    const growth = getHeapStatistics().used_heap_size - before;
    return collections.stop().statistics.length > 0 ? Number.POSITIVE_INFINITY : growth;
  }
  // The compiler allocates too, and a collection hides growth, so the quietest attempt counts.
  expect(Math.min(...Array.from({ length: 8 }, growthBytes))).toBeLessThan(rounds);
});

test('running out of nodes refuses a command and loses no node', () => {
  const scheduler = new IndexScheduler({ window: 2, slots: 2 ** 22 });
  const largest = writing(0, limits.keysPerCommandMax);
  const refused = writing(10_000, 100);
  for (let round = 0; round < 5; round++) {
    const ready = [];
    expect(scheduler.insert(round % 2, largest, ready)).toBe(true);
    expect(scheduler.insert(1 - (round % 2), refused, ready)).toBe(false);
    scheduler.remove(round % 2, ready);
    expect([ready, scheduler.isFree(refused)]).toEqual([[round % 2], true]);
  }
});

test.each([
  { window: 0 },
  { window: 2 ** 21 },
  { slots: 0 },
  { slots: 1.5 },
  { slots: Number.NaN },
])('refuses %o', (options) =>
  expect(() => new IndexScheduler(options)).toThrow(/give a whole number from 1 to/),
);
