import { expect, test } from 'vitest';
import { Driver } from './harness.js';

test('a million keys that share a start of 1 KiB are ranged over and removed', {
  timeout: 180_000,
}, () => {
  const start = 'k'.repeat(1024);
  const driver = new Driver({ capacityBytes: undefined });
  const key = Buffer.from(`${start}000000`);
  for (let i = 0; i < 1e6; i++) {
    key.write(`${(i * 7919) % 1e6}`.padStart(6, '0'), start.length);
    driver.put(key, '');
  }
  const endsOf = (range) =>
    driver.run({ op: 'range', ...range }).entries.map(({ key }) => `${key}`.slice(start.length));
  expect(endsOf({ prefix: start, limit: 2 })).toEqual(['000000', '000001']);
  expect(endsOf({ prefix: start, limit: 2, reverse: true })).toEqual(['999999', '999998']);
  expect(driver.run({ op: 'delRange', prefix: `${start}5000` }).removed).toBe(100);
  expect(endsOf({ from: `${start}499999`, limit: 2 })).toEqual(['499999', '500100']);
});
