import { expect, test } from 'vitest';
import { twins } from './collisions.js';
import { codeOf, Driver, MiB, randomOf } from './harness.js';

function pagesOf(driver, options, between = () => {}) {
  const pages = [];
  let cursor = 0;
  do {
    const page = driver.run({ op: 'scan', cursor, ...options });
    pages.push(page.entries.map(({ key }) => String(key)));
    cursor = page.cursor;
    between();
  } while (cursor !== 0);
  return pages;
}

test('a scan gives the keys that start with the prefix', () => {
  const driver = new Driver();
  expect(pagesOf(driver, {})).toEqual([[]]);
  for (const key of ['', 'u', 'user', 'user:1', 'usex:1', 'a user']) driver.put(key, 'ser:1');
  expect([...driver.contents('user').keys()].sort()).toEqual(['user', 'user:1']);
  expect(driver.contents().size).toBe(6);
  expect(driver.run({ op: 'scan', cursor: 2 ** 53 - 1 })).toEqual({ entries: [], cursor: 0 });
});

test('a key present throughout comes exactly once, as tables grow and shrink', () => {
  const driver = new Driver();
  const random = randomOf(1);
  const steady = Array.from({ length: 2000 }, (_, i) => `steady:${i}`);
  for (const key of steady) driver.put(key, '');
  let passing = 0;
  let round = 0;
  const seen = pagesOf(driver, { limit: 300 }, () => {
    const target = round++ % 6 < 3 ? passing + 3000 : Math.max(0, passing - 3000);
    while (passing < target) driver.put(`passing:${passing++}`, '');
    while (passing > target) driver.del(`passing:${--passing}`);
    driver.put(steady[random(steady.length)], 'x'.repeat(random(100)));
  }).flat();
  expect(new Set(seen).size).toBe(seen.length);
  expect(seen.filter((key) => key.startsWith('steady')).sort()).toEqual(steady.sort());
});

test('pages are bounded in entries and in work, and are the same on every replica', async () => {
  const driver = new Driver();
  for (let i = 0; i < 25_000; i++) driver.put(`key:${i}`, '');
  const copy = await driver.copy(undefined, { capacityBytes: 8192 * MiB });
  const pages = pagesOf(driver, { prefix: 'key:1', limit: 1000 });
  expect(pages.map((page) => page.length)).toEqual([...Array(11).fill(1000), 111]);
  expect(pagesOf(copy, { prefix: 'key:1', limit: 1000 })).toEqual(pages);
  expect(pagesOf(driver, { prefix: 'none' })).toEqual([[], [], []]);
});

test('the largest values come one to a page', () => {
  const driver = new Driver();
  for (const key of 'abc') driver.put(key, Buffer.alloc(4 * MiB));
  expect(pagesOf(driver, {}).sort()).toEqual([['a'], ['b'], ['c']]);
});

test('keys whose hashes collide share a page, in one order', () => {
  for (const order of [twins, twins.toReversed()]) {
    const driver = new Driver();
    for (const key of order) driver.put(key, '');
    expect(pagesOf(driver, { limit: 1 })).toEqual([twins.toSorted()]);
  }
});

test('colliding keys too large for one reply are refused, and can be scanned apart', () => {
  const driver = new Driver();
  for (const key of twins) driver.put(key, Buffer.alloc(4 * MiB));
  expect(codeOf(() => pagesOf(driver, {}))).toBe('TOO_LARGE');
  expect(pagesOf(driver, { prefix: twins[0] }).flat()).toEqual([twins[0]]);
});
