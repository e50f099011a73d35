import { spawnSync } from 'node:child_process';
import { InputError } from '@psmr/core';
import { KvStore } from '@psmr/kvstore';
import { redisOpcodes } from '@psmr/kvstore/redis';
import { expect, test } from 'vitest';
import { codeOf, Driver, drain, encode, MiB, pack, randomOf } from './harness.js';

/** Puts new keys until one is refused, and returns how many were not. */
function fill(driver, value) {
  let count = 0;
  expect(
    codeOf(() => {
      for (; ; count++) driver.put(`key:${count}`, value);
    }),
  ).toBe('STORE_FULL');
  return count;
}

test('space is reused when the size of values shifts, far past the capacity in total', () => {
  const driver = new Driver({ capacityBytes: 6 * MiB });
  const random = randomOf(1);
  let count = 0;
  for (let round = 0; round < 40; round++) {
    const size = [200, 30_000, 1000, 90_000, 5000][round % 5];
    const previous = count;
    count = Math.floor((1.5 * MiB) / (size + 64));
    for (let i = count; i < previous; i++) driver.del(`key:${i}`);
    for (let i = 0; i < Math.min(count, previous); i++) driver.put(`key:${i}`, '');
    for (let i = 0; i < count; i++) driver.put(`key:${i}`, Buffer.alloc(size - random(size / 4)));
    expect(driver.store.usedBytes).toBeLessThan(1.7 * MiB);
  }
});

test('endless overwrites of random sizes fit in a store that is nearly at its limit', () => {
  const driver = new Driver({ capacityBytes: 3 * MiB });
  const random = randomOf(2);
  const value = Buffer.alloc(1600);
  for (let i = 0; i < 60_000; i++) driver.put(`${random(1000)}`, value.subarray(random(1600)));
  expect(driver.store.summary().keys).toBe(1000);
});

test('a key with 100 bytes takes under 180', () => {
  const driver = new Driver();
  const value = Buffer.alloc(100);
  for (let i = 0; i < 50_000; i++) driver.put(`key:${i}`, value);
  expect(driver.store.usedBytes / 50_000).toBeGreaterThan(110);
  expect(driver.store.usedBytes / 50_000).toBeLessThan(180);
});

test.each([{ maxMemoryBytes: 100_000 }, { capacityBytes: MiB }])(
  'a full store refuses growth but reads and deletes, and then grows again: %o',
  (options) => {
    const driver = new Driver({ benchCommands: true, ...options });
    const count = fill(driver, 'x'.repeat(500));
    const put = { op: 'put', key: 'k', value: '' };
    for (const command of [
      { op: 'incr', key: 'k' },
      { op: 'cas', key: 'k', expected: null, value: '' },
      { op: 'txn', commands: [], otherwise: [put] },
      { op: 'cost', command: put },
    ]) {
      expect(codeOf(() => driver.run(command))).toBe('STORE_FULL');
    }
    expect(driver.get('key:0')).toHaveLength(500);
    expect(driver.contents().size).toBe(count);
    expect(driver.reclaim()).toBe(0);
    driver.run({ op: 'txn', commands: [{ op: 'del', key: 'key:0' }] });
    driver.del('key:1');
    driver.run(put);
    expect(driver.get('k')).toBe('');
  },
);

test('a value too large for the capacity is refused before it runs', () => {
  const driver = new Driver({ capacityBytes: MiB });
  expect(codeOf(() => driver.put('k', Buffer.alloc(MiB)))).toBe('STORE_FULL');
});

test('a store that cannot allocate fails with an error that is not a refusal', () => {
  const driver = new Driver({ capacityBytes: MiB });
  const run = () => driver.execute(encode({ op: 'put', key: 'k', value: Buffer.alloc(MiB) }));
  expect(codeOf(run)).toBe('OUT_OF_MEMORY');
  expect(run).not.toThrow(InputError);
});

test.each([
  ['a call', encode({ op: 'call', name: 'p' })],
  ['an append', pack([redisOpcodes.append, 'k', Buffer.alloc(MiB, 'x')])],
])('%s that fails in one store leaves nothing behind for another', (_what, command) => {
  const [failing, sound] = [MiB, 64 * MiB].map((capacityBytes) => new Driver({ capacityBytes }));
  const sourceOf = (value) =>
    `exports.p = { keys: () => ({ write: ['k'] }), run: (tx) => tx.put('k', ${value}) };`;
  failing.deploy(sourceOf(`'y'.repeat(${MiB})`));
  sound.deploy(sourceOf(`'x'.repeat(${MiB})`));
  const logged = sound.admit(command);
  expect(codeOf(() => failing.execute(logged))).toBe('OUT_OF_MEMORY');
  sound.execute(logged);
  expect(sound.get('k') === 'x'.repeat(MiB)).toBe(true);
});

test('a snapshot keeps one old copy of each changed key, until it ends in any way', () => {
  const driver = new Driver();
  const writeAll = (keys) => {
    for (let i = 0; i < keys; i++) driver.put(`${i}`, Buffer.alloc(1000, driver.slot));
  };
  writeAll(2000);
  const { usedBytes } = driver.store;
  for (const pulls of [0, 2, 100]) {
    const snapshot = driver.store.snapshot();
    expect(driver.store.usedBytes).toBe(usedBytes);
    for (let round = 0; round < 3; round++) writeAll(100);
    expect(driver.store.usedBytes - usedBytes).toBe(100 * 1040);
    for (let i = 0; i < pulls; i++) snapshot.next();
    snapshot.return();
    expect(driver.store.usedBytes).toBe(usedBytes);
    expect(drain(snapshot)).toEqual([]);
  }
});

test('a process with several stores of the default size can still start a child', () => {
  const stores = Array.from({ length: 4 }, () => new KvStore());
  expect(spawnSync(process.execPath, ['--version']).status).toBe(0);
  expect(stores.map((store) => store.usedBytes)).toEqual([0, 0, 0, 0]);
});
