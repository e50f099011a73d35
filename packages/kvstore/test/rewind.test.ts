import { Reader } from '@psmr/core';
import { expiries, redisOpcodes as op } from '@psmr/kvstore/redis';
import { expect, test } from 'vitest';
import { codeOf, Driver, drain, MiB, pack } from './harness.js';

const YEAR_MS = 365 * 24 * 3600 * 1000;

function filled(aheadMs) {
  const driver = new Driver({ capacityBytes: 8 * MiB });
  driver.timeMs += aheadMs;
  for (let i = 0; i < 3000; i++) driver.put(`key:${i}`, `${i}`, i % 3 ? 1 + i : undefined);
  driver.timeMs += 100;
  return driver;
}

function rewind(driver, byMs) {
  driver.timeMs -= byMs;
  driver.execute(driver.store.upkeep.rewind(byMs));
}

test('a rewind gives the state that a right clock would have given, positions and all', () => {
  const [right, ahead] = [filled(0), filled(YEAR_MS)];
  rewind(ahead, YEAR_MS);
  expect(ahead.store.summary()).toEqual(right.store.summary());
  expect(ahead.store.upkeep.dueMs()).toBe(right.store.upkeep.dueMs());
  expect(drain(ahead.store.snapshot())).toEqual(drain(right.store.snapshot()));
  expect(ahead.reclaim()).toBe(right.reclaim());
});

test('an open snapshot keeps the deadlines from before a rewind', () => {
  const driver = filled(YEAR_MS);
  const expected = drain(driver.store.snapshot());
  const snapshot = driver.store.snapshot();
  rewind(driver, YEAR_MS);
  expect(drain(snapshot)).toEqual(expected);
});

test.each([YEAR_MS, 5])('a key whose deadline was %i does not come back to life', (deadlineMs) => {
  const driver = new Driver({ capacityBytes: MiB });
  driver.runBytes(pack([op.set, 'k', 'v', 0, expiries.at, deadlineMs]));
  rewind(driver, YEAR_MS);
  expect([driver.get('k'), driver.reclaim()]).toEqual([undefined, 1]);
});

test('a rewind runs alone, and no client may send it', () => {
  const driver = new Driver({ capacityBytes: MiB });
  const command = driver.store.upkeep.rewind(1);
  driver.store.access(new Reader(command), driver.access);
  expect([driver.access.barrier, driver.access.readOnly]).toEqual([true, false]);
  expect(codeOf(() => driver.runBytes(command))).toBe('MALFORMED');
  expect(codeOf(() => driver.runBytes(pack([op.sequence, [], [command]])))).toBe('MALFORMED');
});
