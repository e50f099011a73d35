import { AccessSet } from '@psmr/core';
import { BatchCbaseScheduler, CbaseScheduler } from '@psmr/scheduler-cbase';
import { expect, test } from 'vitest';

const access = new AccessSet();

function writing(...keys) {
  access.clear();
  for (const key of keys) access.write(`key:${key}`);
  return access;
}

test('a batch starts when it is full, runs in order, and waits whole for one conflict', () => {
  const scheduler = new BatchCbaseScheduler({ batchSize: 2 });
  const ready = [];
  scheduler.insert(0, writing('a'), ready);
  expect(ready).toEqual([]);
  for (const [i, key] of [...'bcade'].entries()) scheduler.insert(1 + i, writing(key), ready);
  expect(ready).toEqual([0, 4]);
  scheduler.remove(0, ready);
  expect(ready).toEqual([0, 4, 1]);
  scheduler.remove(1, ready);
  expect(ready).toEqual([0, 4, 1, 2]);
});

test('short batches run out before the window does, and come back', () => {
  const scheduler = new BatchCbaseScheduler({ window: 400, bitmapBits: 64 });
  let ticket = 0;
  for (; scheduler.insert(ticket, writing(), []); ticket++) scheduler.flush([]);
  expect(ticket).toBe(2 + 128);
  scheduler.remove(7, []);
  expect(scheduler.insert(ticket, writing(), [])).toBe(true);
});

test('two batches conflict falsely at the rate 1 − exp(−batch²/bits)', () => {
  const scheduler = new BatchCbaseScheduler({ bitmapBits: 102_400 });
  for (let ticket = 0; ticket < 200; ticket++) scheduler.insert(ticket, writing(-1 - ticket), []);
  let conflicts = 0;
  for (let batch = 0; batch < 1500; batch++) {
    const keys = Array.from({ length: 200 }, (_, i) => 200 * batch + i);
    if (!scheduler.isFree(writing(...keys))) conflicts++;
  }
  expect(conflicts / 1500).toBeCloseTo(1 - Math.exp(-(200 ** 2) / 102_400), 1);
});

test('bad options are refused with the remedy', () => {
  expect(() => new CbaseScheduler({ window: 0 })).toThrow(/window is 0; give a whole number/);
  expect(() => new BatchCbaseScheduler({ batchSize: -1 })).toThrow(/batch size is -1/);
  expect(() => new BatchCbaseScheduler({ bitmapBits: 0.5 })).toThrow(/bitmap bits is 0.5/);
  expect(() => new BatchCbaseScheduler({ bitmapBits: 2 ** 30 })).toThrow(/use fewer bits/);
});
