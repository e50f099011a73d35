import { isDeepStrictEqual } from 'node:util';
import { isReadOnly } from '@psmr/kvstore/commands';
import { expect, test } from 'vitest';
import { keysOfOneSegment, placeOf, twins } from './collisions.js';
import { Driver, drain, MiB, randomOf } from './harness.js';
import { Model, outcomeOf, randomCommand } from './model.js';

const keySets = {
  'a few keys': ['', 'a', 'a\0', ...twins],
  'keys of one segment': keysOfOneSegment(400),
  'many keys': Array.from({ length: 3000 }, (_, i) => `key:${i}`),
};
const cases = Object.keys(keySets).flatMap((name) => [1, 2, 3].map((seed) => [name, seed]));

test('the twins collide', () => {
  expect(placeOf(twins[0])).toEqual(placeOf(twins[1]));
});

test.each(cases)('the store acts as a Map does, with %s and seed %i', async (name, seed) => {
  const keys = keySets[name];
  const random = randomOf(seed);
  const model = new Model();
  let driver = new Driver({ capacityBytes: 4 * MiB });
  for (let phase = 0; phase < 4; phase++) {
    const expectedChunks = drain(driver.store.snapshot());
    const open = phase % 2 === 1 ? driver.store.snapshot() : undefined;
    for (let step = 0; step < 2500; step++) {
      if (random(40) === 0) driver.timeMs += random(4);
      if (random(500) === 0) driver.reclaim();
      model.timeMs = driver.timeMs;
      const command = randomCommand(random, () => keys[random(keys.length)]);
      const before = driver.store.summary().digest;
      const actual = outcomeOf(() => driver.run(command));
      const expected = outcomeOf(() => model.run(command));
      if (!isDeepStrictEqual(actual, expected)) expect(actual, `step ${step}`).toEqual(expected);
      if (isReadOnly(command)) expect(driver.store.summary().digest).toBe(before);
    }
    if (open) expect(Buffer.concat(drain(open)).equals(Buffer.concat(expectedChunks))).toBe(true);
    driver.reclaim();
    expect(driver.contents()).toEqual(model.contents());
    expect(driver.store.summary().keys).toBe(model.contents().size);
    if (phase === 1) driver = await driver.copy(undefined, { capacityBytes: 2048 * MiB });
  }
  for (const key of keys) driver.del(key);
  expect([driver.store.usedBytes, driver.store.summary()]).toEqual([
    0,
    { keys: 0, digest: '0000000000000000' },
  ]);
});
