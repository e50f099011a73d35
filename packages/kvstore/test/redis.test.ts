import { Reader } from '@psmr/core';
import { expiries, Glob, redisOpcodes as op } from '@psmr/kvstore/redis';
import { expect, test } from 'vitest';
import { codeOf, Driver, drain, MiB, pack, randomOf } from './harness.js';

const run = (driver, command) => new Reader(Buffer.from(driver.runBytes(pack(command))));
const sequence = (steps, watches = []) => [op.sequence, watches, steps.map((step) => pack(step))];
const watch = (driver, key) => [key, run(driver, [op.watch, key])];
const holds = (driver, watched) => !run(driver, sequence([], [watched])).nil();
const small = () => new Driver({ capacityBytes: 8 * MiB });

const later = (driver) => {
  driver.timeMs += 10;
};
const putBriefly = (driver) => driver.put('k', 'v', 10);
const comeAndGo = [
  { op: 'put', key: 'k', value: 'v' },
  { op: 'del', key: 'k' },
];
const inTurn = (driver) => comeAndGo.map((command) => driver.run(command));
const inOneTransaction = (driver) =>
  driver.run({ op: 'txn', conditions: [], commands: comeAndGo, otherwise: [] });
const reclaim = (driver) => driver.reclaim();
const clear = (driver) => run(driver, [op.clear]);

test.each([
  ['nothing happens to a key', [putBriefly], [], true],
  ['it had come and gone before', [inTurn], [clear], true],
  ['it had expired, and is reclaimed', [putBriefly, later], [reclaim], true],
  ['it gets the same value', [putBriefly], [putBriefly], false],
  ['it expires', [putBriefly], [later], false],
  ['it comes and goes', [], [inTurn], false],
  ['it comes and goes in one transaction', [], [inOneTransaction], false],
  ['it comes and expires', [], [putBriefly, later], false],
  ['it comes and is reclaimed', [], [putBriefly, later, reclaim], false],
  ['it comes and is cleared', [], [putBriefly, clear], false],
])('a watch knows that %s, also on a restored replica', async (_what, before, after, expected) => {
  const driver = small();
  for (const act of before) act(driver);
  const watched = watch(driver, 'k');
  for (const act of after) act(driver);
  const restored = await driver.copy(undefined, { capacityBytes: 8 * MiB });
  expect([holds(driver, watched), holds(restored, watched)]).toEqual([expected, expected]);
});

test('only the watch of an absent key makes a sequence run alone', () => {
  const driver = small();
  driver.put('present', 'v');
  const barriers = ['present', 'absent'].map(
    (key) => holds(driver, watch(driver, key)) && driver.access.barrier,
  );
  expect(barriers).toEqual([false, true]);
});

test('clearing leaves an open snapshot as it was, and frees everything', () => {
  const driver = small();
  const emptyBytes = driver.store.usedBytes;
  for (let i = 0; i < 3000; i++) driver.put(`k${i}`, 'v'.repeat(400), i % 2 ? 1000 : undefined);
  const expected = Buffer.concat(drain(driver.store.snapshot()));
  const snapshot = driver.store.snapshot();
  clear(driver);
  driver.put('k1', 'new');
  expect(Buffer.concat(drain(snapshot)).equals(expected)).toBe(true);
  driver.del('k1');
  expect(driver.store.summary()).toEqual(small().store.summary());
  expect([driver.store.usedBytes, driver.store.upkeep.dueMs()]).toEqual([emptyBytes, Infinity]);
});

test('keys that have expired are neither counted nor listed before they are reclaimed', () => {
  const driver = small();
  putBriefly(driver);
  driver.put('lasting', 'v', 11);
  later(driver);
  expect([driver.store.summary().keys, run(driver, [op.count]).uint()]).toEqual([2, 1]);
  expect(run(driver, [op.keys, '*', 0, 0]).rest()).toEqual(pack([0, ['lasting']]));
});

test('a reply that does not fit is dropped, and later steps still run', () => {
  const driver = new Driver();
  driver.put('big', Buffer.alloc(4 * MiB - 20));
  const steps = [
    ...Array(2).fill([op.get, 'big']),
    ...Array(2000).fill([op.incr, 'big', 1]),
    [op.put, 'k', 'v'],
  ];
  const reply = run(driver, sequence(steps));
  expect(reply.end).toBeLessThanOrEqual(8 * MiB);
  expect([reply.arrayLength(), driver.get('k')]).toEqual([steps.length, 'v']);
});

test('a pattern of many stars is settled without trying every split', () => {
  const glob = new Glob(Buffer.from(`${'a*'.repeat(200)}b`));
  const matches = (text) => glob.matches(new Reader(Buffer.from(text)));
  expect([matches('a'.repeat(5000)), matches(`${'a'.repeat(5000)}b`)]).toEqual([false, true]);
});

test('a garbled command is refused with nothing changed, or runs', () => {
  const driver = small();
  const steps = [
    [op.set, 'a', '1', 4, expiries.after, 1000],
    [op.putNew, 'b', '2', 'c', '3'],
    [op.append, 'a', '0'],
    [op.setRange, 'b', '\0\0', 'x'],
    [op.getRange, 'a', 0, 5],
    [op.rename, 'a', 'c', true],
    [op.expire, 'c', 0, expiries.at, 5],
    [op.keys, '[a-', 0, 1],
  ];
  const commands = [...steps, sequence(steps, [watch(driver, 'w')])].map((command) =>
    pack(command),
  );
  const codes = new Set();
  for (let seed = 0; seed < 1500; seed++) {
    const below = randomOf(seed);
    const bytes = Buffer.from(commands[seed % commands.length]);
    bytes[below(bytes.length)] = below(2) ? below(8) : below(256);
    const before = driver.store.summary();
    const code = codeOf(() => driver.runBytes(bytes));
    if (code !== 'no error') expect(driver.store.summary(), `seed ${seed}`).toEqual(before);
    codes.add(code);
  }
  expect([...codes].filter((code) => code !== 'NO_SUCH_KEY').sort()).toEqual([
    'MALFORMED',
    'no error',
  ]);
});
