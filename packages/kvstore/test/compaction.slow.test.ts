import { isDeepStrictEqual } from 'node:util';
import { expect, test } from 'vitest';
import { codeOf, Driver, drain, MiB, randomOf, stream } from './harness.js';
import { Model, outcomeOf, randomCommand } from './model.js';
import { runOn, startWorkers } from './workers.js';

/** Returns how many steps it took. */
function compact({ store: { maintenance } }, stepsMax = 1000) {
  let steps = 0;
  for (; maintenance?.compactionDue && steps < stepsMax; steps++) maintenance.compact();
  return steps;
}

/** The pages of the store that are not all zeros, which is what it has made resident. */
function residentBytes({ store }, bytesMax) {
  const { regions, regionBytes } = store.share().data.layout;
  const blank = Buffer.alloc(4096);
  let bytes = 0;
  for (const { arena, start } of regions) {
    const region = Buffer.from(arena, start, Math.min(regionBytes, bytesMax / regions.length));
    for (let at = 0; at < region.length; at += blank.length) {
      if (!blank.equals(region.subarray(at, at + blank.length))) bytes += blank.length;
    }
  }
  return bytes;
}

/** Fills the store, and returns the keys. */
function fill(driver, valueBytes) {
  const value = Buffer.alloc(valueBytes, 1);
  const keys = [];
  for (let key = `${driver.slot}`; ; key = `${driver.slot}`) {
    if (codeOf(() => driver.put(key, value)) === 'STORE_FULL') return keys;
    keys.push(key);
    if (keys.length % 16 === 0) compact(driver, 1);
  }
}

function thin(driver, keys, random) {
  for (const key of keys) if (random(20) > 0) driver.del(key);
}

test('refilling with ever larger values touches little more than the limit, with seed 1', async () => {
  const maxMemoryBytes = 32 * MiB;
  const driver = new Driver({ capacityBytes: undefined, maxMemoryBytes });
  const random = randomOf(1);
  for (const valueBytes of [1000, 8000, 32_000, 100_000]) {
    const keys = fill(driver, valueBytes);
    expect(keys.length * valueBytes).toBeGreaterThan(0.75 * maxMemoryBytes);
    thin(driver, keys, random);
  }
  await driver.store.restore(stream(drain(driver.store.snapshot())));
  fill(driver, 4000);
  const resident = residentBytes(driver, 4 * maxMemoryBytes);
  expect(resident).toBeLessThan(1.25 * maxMemoryBytes);
  expect(driver.store.touchedBytes / resident).toBeCloseTo(1, 1);
});

test('compaction goes in steps, and comes to an end', () => {
  const driver = new Driver({ maxMemoryBytes: 4 * MiB });
  const keys = fill(driver, 100);
  expect(driver.store.maintenance.compactionDue).toBe(false);
  for (const [i, key] of keys.entries()) if (i % 3 === 0) driver.del(key);
  // No gap has room for this, so the heap spreads past its share.
  driver.put('large', Buffer.alloc(MiB / 2));
  const { usedBytes } = driver.store;
  const summary = driver.store.summary();
  expect(compact(driver)).toSatisfy((steps) => steps > 1 && steps < 10);
  expect([driver.store.usedBytes, driver.store.summary()]).toEqual([usedBytes, summary]);
});

test('gaps that an open snapshot pins are left until it ends', () => {
  const driver = new Driver({ maxMemoryBytes: 4 * MiB });
  const keys = fill(driver, 10_000);
  for (const [i, key] of keys.entries()) if (i % 2 === 0) driver.del(key);
  const snapshot = driver.store.snapshot();
  for (const key of keys.slice(0, -2)) driver.put(key, '');
  expect(compact(driver)).toBe(1);
  snapshot.return();
  expect(compact(driver)).toBe(1);
});

test.each([1, 2])(
  'compaction shows in no reply, deadline or open snapshot, with seed %i',
  (seed) => {
    // With this limit any gaps are worth closing. Commands go round it, as they do on a follower.
    const driver = new Driver({ maxMemoryBytes: 0 });
    driver.admit = (command) => command;
    const model = new Model();
    const random = randomOf(seed);
    const both = (command) => {
      const [actual, expected] = [driver, model].map((side) => outcomeOf(() => side.run(command)));
      if (!isDeepStrictEqual(actual, expected)) expect(actual).toEqual(expected);
    };
    let steps = 0;
    const churn = () => {
      driver.timeMs += 3;
      model.timeMs = driver.timeMs;
      driver.put('ballast', Buffer.alloc(MiB / 2));
      for (let i = 0; i < 300; i++) both(randomCommand(random, () => `key:${random(2000)}`));
      const ttlMs = random(2) ? 200 : undefined;
      both({ op: 'put', key: `long:${random(8)}`, value: `${steps} `.repeat(100_000), ttlMs });
      driver.del('ballast');
      steps += compact(driver, 1);
      driver.reclaim();
      driver.store.maintenance.scrub();
    };
    for (let i = 0; i < 8; i++) churn();
    for (let round = 0; round < 4; round++) {
      const expected = drain(driver.store.snapshot());
      const snapshot = driver.store.snapshot();
      for (const chunk of expected) {
        churn();
        expect(chunk.equals(snapshot.next().value)).toBe(true);
      }
      snapshot.return();
    }
    expect(steps).toBeGreaterThan(3);
    expect(isDeepStrictEqual(driver.contents(), model.contents())).toBe(true);
  },
);

test('threads go on with a store that is compacted between their turns, with seed 1', async () => {
  const driver = new Driver({ capacityBytes: 512 * MiB, maxMemoryBytes: MiB });
  const twin = new Driver();
  const workers = startWorkers(driver.store, 3);
  const random = randomOf(1);
  let steps = 0;
  for (let round = 1; round <= 8; round++) {
    const lists = workers.map((_, index) =>
      Array.from({ length: 500 }, () => {
        const key = `${index}:${random(300)}`;
        const value = Buffer.alloc(random(1000 * round), round);
        return random(3) ? { op: 'put', key, value, ttlMs: 1 + random(99) } : { op: 'del', key };
      }),
    );
    const position = { timeMs: twin.timeMs, slot: round, offset: 0 };
    const turn = { position, arrivalsDue: round * workers.length, laps: 1 };
    await Promise.all(workers.map((worker, index) => runOn(worker, lists[index], turn)));
    for (const command of lists.flat()) twin.run(command);
    steps += compact(driver, 1);
  }
  expect(steps).toBeGreaterThan(1);
  expect((await driver.copy()).store.summary()).toEqual(twin.store.summary());
});
