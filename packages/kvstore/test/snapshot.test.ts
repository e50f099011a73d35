import { Reader } from '@psmr/core';
import { BUNDLE_HEADER } from '@psmr/kvstore/commands';
import { expect, test } from 'vitest';
import { codeOf, Driver, drain, MiB, randomOf, stream } from './harness.js';

function filled(keys, valueBytes) {
  const driver = new Driver();
  for (let i = 0; i < keys; i++) {
    driver.put(`key:${i}`, Buffer.alloc(valueBytes, i), i % 4 ? undefined : 1000 + i);
  }
  return driver;
}

const sameChunks = (a, b) => a.length === b.length && a.every((chunk, i) => chunk.equals(b[i]));

test('a snapshot has the documented form, with the position of each last write', () => {
  const driver = new Driver();
  driver.put('k', 'old');
  driver.slot = 2 ** 40;
  driver.put('k', 'v', 5);
  const written = [driver.timeMs + 5, driver.slot, driver.slot % 7];
  driver.run({ op: 'cas', key: 'k', expected: 'other', value: '' });
  const [header, entry, ...rest] = drain(driver.store.snapshot()).map((chunk) => new Reader(chunk));
  expect([header.string(), header.uint(), header.uint(), header.string()]).toEqual([
    'psmr-kvstore',
    1,
    1,
    driver.store.summary().digest,
  ]);
  expect([header.arrayLength(), header.binCopy().length]).toEqual([0, 0]);
  expect([entry.binCopy(), entry.binCopy()].map(String)).toEqual(['k', 'v']);
  expect([entry.uint(), entry.uint(), entry.uint()]).toEqual(written);
  expect([header.done, entry.done, rest]).toEqual([true, true, []]);
});

test('code and traces of removed keys have the same form, and no part may be left out', async () => {
  const driver = new Driver();
  const source = 'exports.p = { keys() {}, run() {} };';
  const bundle = `${BUNDLE_HEADER}\n${source}`;
  driver.put('k', 'v');
  driver.del('k');
  driver.deployUnmetered(source);
  const [chunk, ...rest] = drain(driver.store.snapshot());
  const header = new Reader(chunk);
  expect([header.string(), header.uint(), header.uint()]).toEqual(['psmr-kvstore', 1, 0]);
  expect(header.string()).toBe(driver.store.summary().digest);
  const tracesAt = header.at;
  expect([header.arrayLength(), header.arrayLength()]).toEqual([1, 3]);
  expect(header.uint()).toBeLessThan(2 ** 14);
  expect([header.uint(), header.uint()]).toEqual([1, 1]);
  const bundleAt = header.at;
  expect([String(header.binCopy()), header.done, rest]).toEqual([bundle, true, []]);
  for (const end of [tracesAt, bundleAt]) {
    await expect(driver.copy([chunk.subarray(0, end)])).rejects.toThrow('damaged');
  }
});

test('a snapshot is the state at the call, whatever is written between pulls', () => {
  const driver = filled(5000, 1000);
  const random = randomOf(1);
  for (const pullsMax of [3, Infinity, Infinity]) {
    const expected = drain(driver.store.snapshot());
    const snapshot = driver.store.snapshot();
    for (let pulls = 0; pulls < Math.min(pullsMax, expected.length); pulls++) {
      for (let i = 0; i < 500; i++) {
        const key = `key:${random(8000)}`;
        if (random(3) === 0) driver.del(key);
        else driver.put(key, Buffer.alloc(random(2) ? 1000 : random(2000), i));
      }
      expect(expected[pulls].equals(snapshot.next().value)).toBe(true);
      expect(expected[pulls].length).toBeLessThan(MiB);
    }
    expect(snapshot.next().done).toBe(pullsMax === Infinity);
    snapshot.return();
  }
});

test('restore replaces everything, and gives a store with the same snapshot', async () => {
  const other = filled(3000, 10);
  for (const source of [filled(2000, 600), filled(2, 4 * MiB), filled(0, 0)]) {
    const chunks = drain(source.store.snapshot());
    await other.store.restore(stream(chunks));
    expect(other.store.summary()).toEqual(source.store.summary());
    expect(other.store.usedBytes).toBe(source.store.usedBytes);
    expect(other.store.upkeep.dueMs()).toBe(source.store.upkeep.dueMs());
    expect(sameChunks(drain(other.store.snapshot()), chunks)).toBe(true);
  }
});

test('one snapshot is open at a time, and ending an old one again spares the new one', () => {
  const driver = filled(100, 10);
  const old = driver.store.snapshot();
  expect(codeOf(() => driver.store.snapshot())).toBe('INVARIANT');
  const expected = drain(old);
  const snapshot = driver.store.snapshot();
  old.return();
  driver.del('key:1');
  expect(drain(snapshot)).toEqual(expected);
});

test('a snapshot that a restore overtakes fails, and does not just end', async () => {
  const driver = filled(100, 10);
  const snapshot = driver.store.snapshot();
  snapshot.next();
  await driver.store.restore(stream(drain(filled(5, 5).store.snapshot())));
  expect(codeOf(() => snapshot.next())).toBe('SNAPSHOT_OVERTAKEN');
  snapshot.return();
  expect((await driver.copy()).store.summary().keys).toBe(5);
});

test('missing, repeated and foreign chunks are refused, leaving no part of them', async () => {
  const [header, first, second] = drain(filled(2, MiB).store.snapshot());
  const newer = Buffer.from(header);
  newer[2 + 'psmr-kvstore'.length] = 3;
  for (const [chunks, reason, keysLeft] of [
    [[], 'cut short', 7],
    [[first, second], 'damaged', 7],
    [[newer, first, second], 'has format 3, and this release reads only formats up to 2', 7],
    [[header, first], 'cut short', 0],
    [[header, first, first], 'repeats a key', 0],
    [[header, first, second, second], 'more entries', 0],
  ]) {
    const { store } = filled(7, 1);
    await expect(store.restore(stream(chunks))).rejects.toThrow(reason);
    expect(store.summary().keys).toBe(keysLeft);
  }
});

test('a failure of the source of chunks is passed on', async () => {
  const { store } = filled(7, 1);
  const chunks = drain(store.snapshot());
  async function* failing() {
    yield* chunks;
    throw new Error('the disk failed');
  }
  await expect(store.restore(failing())).rejects.toThrow('the disk failed');
  expect(store.summary().keys).toBe(0);
});

test('a garbled snapshot is refused, or gives the right keys, values and deadlines', async () => {
  const source = filled(12, 9);
  const good = drain(source.store.snapshot());
  const { store } = new Driver({ capacityBytes: MiB });
  const random = randomOf(2);
  let refused = 0;
  for (let round = 0; round < 3000; round++) {
    const chunks = good.map((chunk) => Buffer.from(chunk));
    const target = random(5) ? 1 : 0;
    const at = random(chunks[target].length);
    if (random(5) === 0) chunks[target] = chunks[target].subarray(0, at);
    else chunks[target][at] ^= 1 + random(255);
    const failure = await store.restore(stream(chunks)).catch((error) => error);
    if (failure) refused++;
    if (failure) expect(failure.code, `round ${round}`).toBe('BAD_SNAPSHOT');
    else expect(store.summary(), `round ${round}`).toEqual(source.store.summary());
  }
  expect(refused).toBeGreaterThan(2500);
});
