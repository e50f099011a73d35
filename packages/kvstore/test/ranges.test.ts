import { isDeepStrictEqual } from 'node:util';
import { AccessSet, PrefixClaims, Reader } from '@psmr/core';
import { describe, expect, test } from 'vitest';
import { twins } from './collisions.js';
import { codeOf, Driver, drain, encode, MiB, pack, randomOf } from './harness.js';
import { outcomeOf } from './model.js';
import {
  bytesOf,
  randomOrderedCommand,
  SortedModel,
  spelled,
  withoutNext,
} from './sorted-model.js';

const word = (random, letters, lengthMax) =>
  Array.from({ length: random(lengthMax + 1) }, () => letters[random(letters.length)]).join('');

const keyPickers = {
  'the lowest and highest bytes': (random) => word(random, '\0\x01\xfe\xff', 4),
  'keys whose hashes collide': (random) =>
    [...twins, ...twins, word(random, 'ab', 2), twins[0].slice(0, -1)][random(6)],
  'many keys': (random) => `user/${random(40)}/${random(30)}`,
  'a long common start': (random) => 'k'.repeat(1024) + word(random, 'abc', 4),
};
const cases = Object.keys(keyPickers).flatMap((name) => [1, 2].map((seed) => [name, seed]));

test.each(cases)('the store acts as a sorted map does, with %s and seed %i', async (name, seed) => {
  const random = randomOf(seed);
  const model = new SortedModel();
  let driver = new Driver({ capacityBytes: 16 * MiB });
  for (let phase = 0; phase < 4; phase++) {
    const open = phase % 2 === 1 ? driver.store.snapshot() : undefined;
    for (let step = 0; step < 1000; step++) {
      if (random(40) === 0) driver.timeMs += random(8);
      if (random(300) === 0) driver.reclaim();
      model.timeMs = driver.timeMs;
      model.revision = (BigInt(driver.slot + 1) << 20n) + BigInt((driver.slot + 1) % 7);
      const command = randomOrderedCommand(random, () => keyPickers[name](random), model);
      const actual = withoutNext(outcomeOf(() => driver.run(spelled(command))));
      const expected = outcomeOf(() => model.run(command));
      if (!isDeepStrictEqual(actual, expected)) expect(actual, `step ${step}`).toEqual(expected);
    }
    open?.return();
    driver = await driver.copy(undefined, { capacityBytes: (phase === 1 ? 2048 : 16) * MiB });
  }
  driver.run({ op: 'delRange', all: true });
  expect([driver.store.usedBytes, driver.store.summary().keys]).toEqual([0, 0]);
});

function pagesOf(driver, range, options) {
  const pages = [];
  for (let part = range; part; ) {
    const { entries, next } = driver.run({ op: 'range', ...part, ...options });
    pages.push(entries.map(({ key }) => key.toString('latin1')));
    part = next && { ...part, [options.reverse ? 'to' : 'from']: next };
  }
  return pages;
}

const numbered = (count, start = '') =>
  Array.from({ length: count }, (_, i) => start + `${i}`.padStart(6, '0'));

describe.each([false, true])('pages, with reverse %s,', (reverse) => {
  const inOrder = (keys) => (reverse ? keys.toReversed() : keys);

  test('give each key once, and say when none follows', () => {
    const driver = new Driver();
    for (const key of numbered(30)) driver.put(key, '');
    const pages = pagesOf(driver, { from: '000003', to: '000023' }, { reverse, limit: 10 });
    expect(pages.map(({ length }) => length)).toEqual([10, 10]);
    expect(pages.flat()).toEqual(inOrder(numbered(23).slice(3)));
  });

  test('hold a key whose hash collides with that of a key just past the range', () => {
    const driver = new Driver({ capacityBytes: MiB });
    for (const key of twins) driver.put(key, '');
    const starts = twins.flatMap((twin) => Array.from(twin, (_, i) => twin.slice(0, i + 1)));
    for (const from of starts) {
      for (const to of starts.filter((end) => end >= from)) {
        const keys = twins.filter((key) => key >= from && key < to);
        expect(pagesOf(driver, { from, to }, { reverse }), `${from} to ${to}`).toEqual([
          inOrder(keys),
        ]);
      }
    }
  });

  test('end after about 1 MiB, and hold the largest keys and values', () => {
    const driver = new Driver();
    const keys = ['a', 'b', 'c'].map((last) => last.padStart(65_536, '\xff'));
    for (const key of keys) driver.put(bytesOf(key), Buffer.alloc(4 * MiB));
    expect(pagesOf(driver, {}, { reverse })).toEqual(inOrder(keys).map((key) => [key]));
  });

  test('look at a bounded number of expired keys, and show none', () => {
    const driver = new Driver();
    for (const key of numbered(25_000)) driver.put(key, '', 1);
    driver.put('012345+', '');
    driver.timeMs += 1;
    expect(pagesOf(driver, {}, { reverse })).toEqual([[], ['012345+'], []]);
  });
});

test('delRange works in bounded steps, and a transaction that needs more changes nothing', () => {
  const driver = new Driver();
  for (const key of [...numbered(10_000, 'a/'), 'a', 'a0']) driver.put(key, '');
  const commands = [
    { op: 'del', key: 'a' },
    { op: 'delRange', prefix: 'a/' },
  ];
  expect(codeOf(() => driver.run({ op: 'txn', commands }))).toBe('TOO_LARGE');
  const steps = [];
  for (let from = 'a/'; from; from = steps.at(-1).next)
    steps.push(driver.run({ op: 'delRange', from, to: 'a0' }));
  expect(steps.map(({ removed }) => removed)).toEqual([4096, 4096, 1808]);
  expect([...driver.contents().keys()].sort()).toEqual(['a', 'a0']);
});

test("a transaction's ranges together do a bounded amount of work", () => {
  const driver = new Driver();
  for (const key of numbered(3000)) driver.put(key, '');
  const commands = Array(400).fill({ op: 'delRange', prefix: '0' });
  expect(() => driver.run({ op: 'txn', commands })).toThrow(/may look at 1000000 keys/);
  expect(driver.store.summary().keys).toBe(3000);
});

test.each([
  ['ends in the wrong order', { op: 'range', from: 'b', to: 'a' }, /swap from and to/],
  [
    'a prefix with an end',
    { op: 'range', prefix: 'a', to: 'b' },
    /either a prefix, or from and to/,
  ],
  ['a limit of 0', { op: 'range', limit: 0 }, /limit must be a whole number from 1/],
  ['a misspelt prefix', { op: 'delRange', prefx: 'a' }, /no field "prefx"/],
  ['a prefix that is null', { op: 'delRange', prefix: null }, /must be a string/],
  ['an empty prefix to delete', { op: 'delRange', prefix: '' }, /all: true/],
  ['no ends to delete', { op: 'delRange', from: '' }, /all: true/],
  [
    'a revision that is a number',
    { op: 'txn', conditions: [{ key: 'a', revision: 1 }], commands: [] },
    /must be a bigint/,
  ],
])('%s is refused', (_, command, message) => {
  expect(() => encode(command)).toThrow(message);
});

test('the store refuses ends in the wrong order from any client', () => {
  expect(() => new Driver().runBytes(pack([15, 'b', 'a']))).toThrow(/swap from and to/);
});

test.each([
  [{ prefix: 'job/' }, 'job/'],
  [{ from: 'job/17', to: 'job0' }, 'job/'],
  [{ from: 'job/', to: 'job/17' }, 'job/'],
  [{ from: 'job/12', to: 'job/17' }, 'job/1'],
  [{ from: 'job/' }, ''],
])('%o claims only %j, and is no barrier', (range, prefix) => {
  const [actual, expected] = [new AccessSet(), new AccessSet()];
  new Driver().store.access(new Reader(encode({ op: 'range', ...range })), actual);
  expected.readPrefix(prefix);
  const [ours, theirs] = [actual, expected].map((access) => {
    const claims = new PrefixClaims();
    claims.gather(access, true);
    return [claims.barrier, ...claims.hashes.subarray(0, claims.count)];
  });
  expect(ours).toEqual(theirs);
});

test('a revision keeps its value far along the log, and through a snapshot', async () => {
  const driver = new Driver();
  driver.slot = 2 ** 42;
  driver.put('key', 'value');
  const revision = ((2n ** 42n + 1n) << 20n) + BigInt((2 ** 42 + 1) % 7);
  const copy = await driver.copy(drain(driver.store.snapshot()));
  expect(copy.run({ op: 'entry', key: 'key' }).revision).toBe(revision);
  const conditions = [{ key: 'key', revision }];
  expect(copy.run({ op: 'txn', conditions, commands: [] }).succeeded).toBe(true);
});

test.each([
  { op: 'delRange', prefix: 'a' },
  { op: 'txn', commands: [{ op: 'del', key: 'a' }], otherwise: [{ op: 'range' }] },
  { op: 'txn', conditions: [{ key: 'a', revision: 0n }], commands: [] },
  { op: 'entry', key: 'a' },
])('%o asks for level 2, and a released command does not', (command) => {
  const { store } = new Driver();
  const levels = [];
  const caller = { admin: false, requireLevel: (level) => levels.push(level) };
  store.admit(new Reader(encode(command)), caller);
  store.admit(new Reader(encode({ op: 'txn', commands: [{ op: 'del', key: 'a' }] })), caller);
  expect(levels).toEqual([2]);
});

test.each([
  ['no key', () => []],
  ['only the empty key', () => ['']],
  ['keys that are each the start of the next', () => numbered(3000).map((_, i) => '\0'.repeat(i))],
  ['runs with long common starts', () => [4, 5, 6, 999].flatMap((n) => numbered(9, 'k'.repeat(n)))],
  ['more keys than one step sorts', () => numbered(140_000, 'account/')],
])('a restore orders %s, with 16 bytes for each', async (_name, keysOf) => {
  const keys = keysOf();
  const driver = new Driver();
  for (const key of keys) driver.put(key, '');
  const copy = await driver.copy();
  copy.put('new', '');
  expect(pagesOf(copy, {}, { keysOnly: true }).flat()).toEqual([...keys, 'new'].sort());
  const [, , nodes] = new Int32Array(copy.store.share().data.layout.order);
  expect(nodes).toBe(keys.length);
});

test('compaction between the chunks of a restore leaves no key out of order', async () => {
  const [driver, copy] = [0, 1].map(() => new Driver({ capacityBytes: 64 * MiB }));
  const keys = numbered(50_000, 'account/');
  for (const key of keys) driver.put(key, '');
  const due = [];
  async function* chunks() {
    for (const chunk of drain(driver.store.snapshot())) {
      yield chunk;
      due.push(copy.store.maintenance.compactionDue);
      copy.store.maintenance.compact();
      copy.store.maintenance.scrub();
    }
  }
  await copy.store.restore(chunks());
  expect(due).not.toContain(true);
  expect(pagesOf(copy, {}, {}).flat()).toEqual(keys);
});

test('no flipped bit in the ordered index gives a wrong answer', () => {
  const driver = new Driver({ capacityBytes: MiB });
  const keys = numbered(12);
  for (const key of keys) driver.put(key, '');
  const words = new Int32Array(driver.store.share().data.layout.order);
  for (let word = 4; word < 4 * (keys.length + 1); word++) {
    for (let bit = 0; bit < 32; bit++) {
      words[word] ^= 1 << bit;
      expect(
        codeOf(() => driver.run({ op: 'range' })),
        `word ${word}, bit ${bit}`,
      ).toBe('STATE_DAMAGED');
      words[word] ^= 1 << bit;
    }
  }
  expect(pagesOf(driver, {}, {})).toEqual([keys]);
});

describe("Redis's KEYS and SCAN with a literal start", () => {
  const KEYS = 43;
  const list = (driver, pattern, from, count) => {
    const reply = new Reader(driver.runBytes(pack([KEYS, pattern, from, count])));
    reply.arrayLength();
    const cursor = reply.uint();
    return {
      cursor,
      names: Array.from({ length: reply.arrayLength() }, () => `${reply.binCopy()}`),
    };
  };

  test('give what a walk of the whole store gives, from any cursor, and KEYS is no barrier', () => {
    const driver = new Driver();
    for (const key of [...numbered(3000, 'other'), ...numbered(25, 'j*b'), ...twins])
      driver.put(key, '');
    const walked = list(driver, '[j]\\*b*', 0, 0).names;
    expect(walked).toHaveLength(25);
    expect(list(driver, 'j\\*b*', 0, 0)).toEqual({ cursor: 0, names: walked });
    expect([driver.access.barrier, driver.access.prefixCount]).toEqual([false, 1]);

    const begun = list(driver, '[j]\\*b*', 0, 1000);
    const next = list(driver, 'j\\*b*', begun.cursor, 10);
    const rest = list(driver, 'j\\*b*', next.cursor, 100);
    expect([next.names.length, rest.cursor]).toEqual([10, 0]);
    expect([...begun.names, ...next.names, ...rest.names]).toEqual(walked);

    expect(list(driver, 'twin:*', 0, 1)).toEqual({ cursor: 0, names: twins.toSorted() });
    expect(list(driver, 'other*', 0, 0).names).toHaveLength(3000);
    expect(list(driver, 'other*', 0, 10)).toEqual(list(driver, '[o]ther*', 0, 10));
  });
});
