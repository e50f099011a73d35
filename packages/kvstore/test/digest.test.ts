import { expect, test } from 'vitest';
import { Driver, MiB } from './harness.js';

test('the digest depends on the contents, not on the way there', () => {
  const [straight, winding] = [new Driver(), new Driver({ capacityBytes: 1024 * MiB })];
  for (let i = 0; i < 2000; i++) straight.put(`${i}`, `${i}`, i % 3 ? undefined : 100);
  for (let i = 2999; i >= 0; i--) winding.put(`${i}`, 'x'.repeat(i % 50), 7);
  winding.timeMs += 1;
  for (let i = 2999; i >= 2000; i--) winding.del(`${i}`);
  for (let i = 1999; i >= 0; i--) winding.put(`${i}`, `${i}`, i % 3 ? undefined : 99);
  expect(winding.store.summary()).toEqual(straight.store.summary());
});

test('the digest changes with any bit or pair of bits, any length and any deadline', () => {
  const driver = new Driver();
  const digests = [];
  const record = (...entries) => {
    for (const entry of entries) driver.put(...entry);
    digests.push(driver.store.summary().digest);
    for (const [key] of entries) driver.del(key);
  };
  const bits = 23 * 8;
  for (let first = 0; first < bits; first++) {
    for (let second = first; second < bits; second++) {
      const bytes = Buffer.alloc(23);
      for (const bit of [first, second]) bytes[bit >> 3] |= 1 << (bit & 7);
      record(['k', bytes]);
      if (first === second) record([bytes, 'v']);
    }
  }
  for (let length = 0; length < 300; length++) {
    record(['k', Buffer.alloc(length)]);
    record([Buffer.alloc(length), 'v']);
  }
  for (let bit = 0; bit <= 48; bit++) record(['k', '', 2 ** bit]);
  record(['a', '1'], ['b', '2']);
  record(['a', '2'], ['b', '1']);
  record(['ab', 'c']);
  record(['a', 'bc']);
  record();
  expect(new Set(digests).size).toBe(digests.length);
});

test('the digest of a known state is fixed, as replicas of different releases compare it', () => {
  const driver = new Driver();
  driver.put('plain', 'a value of 23 bytes ...');
  driver.put('expiring', '', 5000);
  expect(driver.store.summary()).toMatchInlineSnapshot(`
    {
      "digest": "1b69673cbe0bb028",
      "keys": 2,
    }
  `);
});
