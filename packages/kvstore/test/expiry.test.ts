import { expect, test } from 'vitest';
import { keysOfOneSegment, twins } from './collisions.js';
import { Driver, drain, MiB, randomOf } from './harness.js';

test('a key is absent to every command from its deadline on', () => {
  const driver = new Driver();
  for (const key of 'abcde') driver.put(key, '5', 10);
  driver.timeMs += 9;
  expect(driver.contents().size).toBe(5);
  driver.timeMs += 1;
  const before = driver.store.summary();
  const conditions = [{ key: 'a', exists: false }];
  expect(driver.get('a')).toBeUndefined();
  expect(driver.contents().size).toBe(0);
  expect(driver.run({ op: 'txn', conditions, commands: [] }).succeeded).toBe(true);
  expect(driver.store.summary()).toEqual(before);
  expect(driver.del('b')).toBe(false);
  expect(driver.run({ op: 'incr', key: 'c' })).toBe(1n);
  expect(driver.run({ op: 'cas', key: 'd', expected: null, value: 'new' })).toBe(true);
  expect(driver.reclaim()).toBe(2);
  expect(Object.fromEntries(driver.contents())).toEqual({ c: '1', d: 'new' });
});

test('put and cas clear a deadline, and incr keeps it', () => {
  const driver = new Driver();
  for (const key of ['put', 'cas', 'incr']) driver.put(key, '9', 10);
  driver.put('put', '1');
  driver.run({ op: 'cas', key: 'cas', expected: '9', value: '1' });
  driver.run({ op: 'incr', key: 'incr' });
  driver.timeMs += 10;
  expect([...driver.contents().keys()].sort()).toEqual(['cas', 'put']);
});

test('upkeep is due no later than the earliest deadline, and exactly then after it has run', () => {
  const driver = new Driver();
  const { upkeep } = driver.store;
  const keys = keysOfOneSegment(200);
  const random = randomOf(1);
  const deadlines = new Map();
  driver.put('for ever', '');
  expect(upkeep.dueMs()).toBe(Infinity);
  for (let step = 0; step < 3000; step++) {
    const key = keys[random(keys.length)];
    const ttlMs = random(8) ? 1 + random(3000) : undefined;
    driver.put(key, 'x'.repeat(random(40)), ttlMs);
    deadlines.set(key, driver.timeMs + (ttlMs ?? Infinity));
    expect(upkeep.dueMs()).toBeLessThanOrEqual(Math.min(...deadlines.values()));
    driver.timeMs += random(5);
    if (upkeep.dueMs() > driver.timeMs) continue;
    const expired = [...deadlines].filter(([, deadlineMs]) => deadlineMs <= driver.timeMs);
    for (const [expiredKey] of expired) deadlines.delete(expiredKey);
    expect(driver.reclaim()).toBe(expired.length);
    expect(upkeep.dueMs()).toBe(Math.min(...deadlines.values()));
  }
});

test('replicas with different histories and capacities reclaim the same keys at each step', async () => {
  const keys = Array.from({ length: 25_000 }, (_, i) => [`key:${i}`, '', 1 + (i % 3)]);
  const [forward, backward] = [new Driver(), new Driver({ capacityBytes: 4096 * MiB })];
  for (const entry of keys) forward.put(...entry);
  for (const entry of keys.toReversed()) backward.put(...entry);
  const drivers = [forward, backward, await forward.copy()];
  for (const driver of drivers) driver.timeMs += 3;
  for (const removed of [10_000, 10_000, 5000]) {
    for (const driver of drivers) {
      expect(driver.store.upkeep.dueMs()).toBeLessThanOrEqual(driver.timeMs);
      expect(driver.reclaim()).toBe(removed);
      expect(driver.store.summary()).toEqual(forward.store.summary());
    }
  }
  for (const { store, access } of drivers) {
    expect([store.usedBytes, store.upkeep.dueMs()]).toEqual([0, Infinity]);
    expect([access.barrier, access.readOnly]).toEqual([true, false]);
  }
});

test('of two keys alike in hash and deadline, every replica reclaims the same one first', () => {
  const summaries = [twins, twins.toReversed()].map((order) => {
    const driver = new Driver();
    for (const key of order) driver.put(key, '', 1);
    driver.timeMs += 1;
    driver.get('sets the position');
    expect(driver.store.store.reclaim(1)).toBe(1);
    return driver.store.summary();
  });
  expect(summaries[0]).toEqual(summaries[1]);
});

test('keys reclaimed while a snapshot is open are still in it', async () => {
  const driver = new Driver();
  for (let i = 0; i < 100; i++) driver.put(`${i}`, '', 1);
  const before = driver.store.summary();
  const snapshot = driver.store.snapshot();
  driver.timeMs += 1;
  expect(driver.reclaim()).toBe(100);
  expect((await driver.copy(drain(snapshot))).store.summary()).toEqual(before);
});
