import { spawnSync } from 'node:child_process';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { afterAll, describe, expect, test } from 'vitest';
import { checkHistory, checkHistoryFile } from '../src/history/index.js';
import { bruteForce, generate, seeded } from './history-model.js';

const SEEDS = Number(process.env.HISTORY_SEEDS ?? 2500);
const ok = (start, end, command) => ({ start, end, outcome: 'ok', ...command });
const put = (key, value) => ({ op: 'put', key, value });
const get = (key, result) => ({ op: 'get', key, result });

function smallHistory(seed, { ops, keys, unique, rising }) {
  const random = seeded(seed);
  const pick = (list) => list[random(list.length)];
  const written = ['0', '1', '2', 'x'];
  const known = () => pick(written);
  const fresh = () => (unique ? written[written.push(`v${written.length}`) - 1] : known());
  const condition = () => ({
    key: pick(keys),
    ...pick([
      { exists: !random(2) },
      { equals: known() },
      { notEquals: known() },
      { atLeast: 1 },
      { atMost: 1 },
    ]),
  });
  const some = (make) => Array.from({ length: random(3) }, make);
  const command = (state, op) => {
    const key = pick(keys);
    const inner = () => command(state, pick(ops.filter((name) => name !== 'txn')));
    if (op === 'txn')
      return {
        op,
        conditions: some(condition),
        commands: [inner(), ...some(inner)],
        otherwise: some(inner),
      };
    if (op === 'cas')
      return { op, key, expected: pick([state[key] ?? null, known()]), value: fresh() };
    if (op === 'incr') return { op, key, by: pick(rising ? [1, 1, 2] : [1, 0, -1]) };
    return op === 'put' ? put(key, fresh()) : { op, key };
  };
  const initial = random(3) === 0 ? { a: known() } : {};
  const operations = generate(random, {
    count: 3 + random(6),
    spread: 1 + random(4),
    unknownOneIn: 4,
    initial,
    command: (state) => command(state, pick(ops)),
  });
  // Moving an operation in time, or disowning it, may or may not leave an order.
  for (let left = random(4); left > 0; left--) {
    const victim = pick(operations);
    const start = random(operations.length);
    Object.assign(
      victim,
      random(5) ? { start, end: start + random(2) } : { outcome: 'not-applied' },
    );
  }
  return { operations, initial };
}

describe('the verdict is that of trying every order', () => {
  const all = ['get', 'put', 'del', 'cas', 'incr'];
  test.each([
    ['unique puts', { ops: ['get', 'put'], keys: ['a'], unique: true }],
    ['repeated values', { ops: all, keys: ['a'] }],
    ['unique values', { ops: all, keys: ['a'], unique: true }],
    ['rising counters', { ops: ['get', 'incr', 'incr'], keys: ['a'], rising: true }],
    ['transactions', { ops: [...all, 'txn', 'txn', 'txn'], keys: ['a', 'b'] }],
    ['unique transactions', { ops: [...all, 'txn', 'txn', 'txn'], keys: ['a', 'b'], unique: true }],
    [
      'transactions of puts',
      { ops: ['get', 'put', 'txn', 'txn'], keys: ['a', 'b', 'c'], unique: true },
    ],
  ])('%s', (_, kind) => {
    let refuted = 0;
    for (let seed = 0; seed < SEEDS; seed++) {
      const { operations, initial } = smallHistory(seed, kind);
      const expected = bruteForce(operations, initial) ? 'linearizable' : 'not-linearizable';
      const report = checkHistory(operations, { initial: new Map(Object.entries(initial)) });
      expect(report.verdict, `seed ${seed}: ${report.explanation}`).toBe(expected);
      if (expected !== 'linearizable') refuted++;
    }
    expect(refuted / SEEDS).toBeGreaterThan(0.05);
    expect(refuted / SEEDS).toBeLessThan(0.8);
  });
});

function busyHistory(seed, ops, count, unknownOneIn) {
  const random = seeded(seed);
  return generate(random, {
    count,
    spread: 40,
    unknownOneIn,
    command(state, at) {
      const op = ops[random(ops.length)];
      const expected = random(2) ? (state.a ?? null) : `v${at - 1 - random(20)}`;
      const fields = {
        put: { value: `v${at}` },
        cas: { expected, value: `v${at}` },
        incr: { by: 1 },
      };
      return { op, key: 'a', ...fields[op] };
    },
  });
}

describe('one busy key, with dozens in flight and hundreds of unknown outcomes', () => {
  const count = Number(process.env.HISTORY_OPERATIONS ?? 20_000);
  test.each([
    [['get', 'put']],
    [['get', 'incr']],
    [['get', 'put', 'cas']],
    [['get', 'get', 'put', 'put', 'cas', 'del']],
  ])('%j passes, and fails with one stale read', (ops) => {
    const operations = busyHistory(1, ops, count, count / 400);
    const report = checkHistory(operations);
    expect(report.verdict, report.explanation).toBe('linearizable');

    const reads = operations.filter(({ op, result }) => op === 'get' && result);
    reads.at(-100).result = reads.at(-300).result;
    expect(checkHistory(operations).verdict).toBe('not-linearizable');
  });
});

test('a delete placed too early does not leave the search lost', () => {
  for (let seed = 1; seed <= 40; seed++) {
    const operations = busyHistory(seed, ['get', 'get', 'put', 'put', 'cas', 'del'], 3000, 2500);
    expect(checkHistory(operations, { effortMax: 3e5 }).verdict, `seed ${seed}`).toBe(
      'linearizable',
    );
  }
});

test('a stale read is explained by the few operations that show it', () => {
  const operations = [
    ok(0, 1, put('a', 'old')),
    ok(2, 3, put('a', 'new\n')),
    ok(2, 9, put('b', 'x')),
    ok(4, 5, { client: 7, ...get('a', 'old') }),
  ];
  expect(checkHistory(operations).explanation.split('\n')).toEqual([
    'key "a" held "old" both before and after "new\\n", with no write to bring it back',
    '  [0, 1] put "a" "old"',
    '  [2, 3] put "a" "new\\n"',
    '  [4, 5] client 7: get "a" → "old"',
  ]);
});

test('a refused write that appears is named', () => {
  const refused = { start: 0, end: 1, outcome: 'not-applied', ...put('a', 'x') };
  expect(checkHistory([refused, ok(2, 3, get('a', 'x'))]).explanation).toContain(
    'put "a" "x" (not-applied)',
  );
});

test('a transaction seen half done is caught among few keys, and owned up to among many', () => {
  const halfSeen = (keys) => [
    ok(0, 9, {
      op: 'txn',
      commands: keys.map((key) => put(key, 'x')),
      result: { succeeded: true, results: keys.map(() => null) },
    }),
    ok(1, 2, get(keys[0], 'x')),
    ok(3, 4, get(keys[1], null)),
  ];
  expect(checkHistory(halfSeen(['a', 'b'])).verdict).toBe('not-linearizable');
  const many = Array.from({ length: 100 }, (_, at) => `k${at}`);
  expect(checkHistory(halfSeen(many))).toMatchObject({
    verdict: 'linearizable',
    keysCheckedAlone: 100,
  });
});

test('a search that would take for ever says undecided', () => {
  // No subset of even increments has an odd sum, but only trying them all would show it.
  const increments = Array.from({ length: 60 }, (_, at) => ({
    start: 0,
    outcome: 'unknown',
    op: 'incr',
    key: 'a',
    by: 2 * (at + 1) ** 3,
  }));
  const report = checkHistory([...increments, ok(1, 2, get('a', '1000001'))], { effortMax: 1e5 });
  expect(report.verdict).toBe('undecided');
});

describe('a history file', () => {
  const folder = mkdtempSync(join(tmpdir(), 'psmr-history-'));
  afterAll(() => rmSync(folder, { recursive: true }));
  const header = { format: 'psmr-history', version: 1 };
  const read = ok(0, 1, get('a', 'x'));
  const fileOf = (...records) => {
    const path = join(folder, 'history.jsonl');
    writeFileSync(path, records.map((record) => `${JSON.stringify(record)}\r\n`).join(''));
    return path;
  };

  test('gives keys their initial values', async () => {
    const path = fileOf(header, { key: 'a', initial: 'x' }, read, { operations: 1 });
    expect(await checkHistoryFile(path)).toMatchObject({ verdict: 'linearizable', operations: 1 });
  });

  test.each([
    [[read], 'line 1: not a history'],
    [[{ ...header, version: 2 }], 'version 2'],
    [[header, read], 'lacks its last line'],
    [[header, read, { operations: 2 }], 'found 1 operations of 2'],
    [[header, { ...read, result: undefined }], 'line 2: the operation has no result'],
    [[header, { ...read, end: -1 }], 'needs an end'],
    [[header, { ...read, outcome: 'fine' }], 'line 2: outcome'],
  ])('is refused when damaged: %#', async (records, message) => {
    await expect(checkHistoryFile(fileOf(...records))).rejects.toThrow(message);
  });

  test('that is not linearizable makes the command exit 1', () => {
    const main = fileURLToPath(new URL('../dist/history/main.js', import.meta.url));
    const { status, stdout } = spawnSync(process.execPath, [
      main,
      fileOf(header, read, { operations: 1 }),
    ]);
    expect([status, String(stdout)]).toEqual([
      1,
      expect.stringMatching(/^not-linearizable: key "a"/),
    ]);
  });
});
