import { InputError, limits, Reader, Writer } from '@psmr/core';
import { KvStore } from '@psmr/kvstore';
import { isReadOnly, storeLimits, writeCommand } from '@psmr/kvstore/commands';
import { describe, expect, test } from 'vitest';
import { codeOf, Driver, encode, MiB, randomOf } from './harness.js';

const INT64_MAX = 2n ** 63n - 1n;
const INT64_MIN = -(2n ** 63n);
const hex = (text) => Buffer.from(text.replaceAll(' ', ''), 'hex');
const get = (key) => ({ op: 'get', key });
const put = (key, value) => ({ op: 'put', key, value });
const txn = (commands, conditions = [], otherwise = []) => ({
  op: 'txn',
  conditions,
  commands,
  otherwise,
});

const samples = [
  get('a'),
  put('a', '1'),
  { op: 'put', key: 'b', value: 'x', ttlMs: 70_000 },
  { op: 'del', key: 'a' },
  { op: 'incr', key: 'n', by: -5 },
  { op: 'cas', key: 'a', expected: null, value: '2' },
  txn([put('a', '3'), { op: 'incr', key: 'b' }], [{ key: 'n', atMost: 9 }], [get('a')]),
  txn([get('a')], [{ key: 'a', notEquals: '1' }]),
  { op: 'scan', prefix: 'a', limit: 3 },
  { op: 'cost', command: get('a') },
  { op: 'cost', command: txn([], [{ key: 'a', exists: true }], [put('a', '4')]) },
];

describe('one key', () => {
  test('any bytes come back as they were put, from empty to the largest', () => {
    const driver = new Driver();
    const random = randomOf(1);
    const noise = (length) => Buffer.alloc(length, Buffer.from([random(256), 0, 0xff, 0xc1, 7]));
    const keys = [0, 1, 3, 4, 255, 256, storeLimits.keyBytesMax].map(noise);
    for (const length of [0, 1, 4, 7, 8, 13, 321, 65_536, storeLimits.valueBytesMax, 2]) {
      const values = keys.map(() => noise(length));
      for (const [i, key] of keys.entries()) expect(driver.put(key, values[i])).toBeUndefined();
      for (const [i, key] of keys.entries()) {
        expect(driver.run(get(key)).equals(values[i])).toBe(true);
      }
    }
    expect(driver.store.summary().keys).toBe(keys.length);
  });

  test('del says whether the key was there', () => {
    const driver = new Driver();
    driver.put('ключ', '');
    expect(driver.get(Buffer.from('ключ'))).toBe('');
    expect([driver.del('ключ'), driver.del('ключ')]).toEqual([true, false]);
    expect(driver.get('ключ')).toBeUndefined();
  });

  test('cas tells an absent key from an empty value', () => {
    const driver = new Driver();
    const cas = (expected, value) => driver.run({ op: 'cas', key: 'k', expected, value });
    expect([cas('', 'a'), cas(null, ''), cas(null, 'b'), cas('', 'c')]).toEqual([
      false,
      true,
      false,
      true,
    ]);
    expect([cas('cc', 'd'), cas('C', 'd'), driver.get('k')]).toEqual([false, false, 'c']);
  });

  test('counters are exact decimal text over the whole of 64 bits', () => {
    const driver = new Driver();
    const incr = (by) => driver.run({ op: 'incr', key: 'n', by });
    expect([incr(undefined), incr(-3), incr(2)]).toEqual([1n, -2n, 0n]);
    expect([incr(2n ** 53n), incr(1)]).toEqual([2n ** 53n, 2n ** 53n + 1n]);
    for (const [edge, step] of [
      [INT64_MAX, 1n],
      [INT64_MIN, -1n],
    ]) {
      driver.put('n', String(edge - step));
      expect(incr(step)).toBe(edge);
      expect(codeOf(() => incr(step))).toBe('OVERFLOW');
      expect(driver.get('n')).toBe(String(edge));
    }
  });

  test('a value that is not an integer in its one spelling is not a counter', () => {
    const driver = new Driver();
    const values = ['', '-', '-0', '+1', '01', ' 1', '1\n', '1.0', '1e3', '0x1', '9'.repeat(30)];
    for (const value of [...values, String(INT64_MAX + 1n), String(INT64_MIN - 1n)]) {
      driver.put('n', value);
      const code = codeOf(() => driver.run({ op: 'incr', key: 'n' }));
      expect([code, driver.get('n')]).toEqual(['NOT_AN_INTEGER', value]);
    }
  });
});

describe('transactions', () => {
  test('later commands see earlier ones', () => {
    const incr = { op: 'incr', key: 'a' };
    const commands = [put('a', '4'), incr, get('a'), { op: 'del', key: 'a' }, get('a'), incr];
    expect(new Driver().run(txn(commands))).toEqual({
      succeeded: true,
      results: [undefined, 5n, Buffer.from('5'), true, undefined, 1n],
    });
  });

  test('a failed condition guards those after it, and picks the other branch', () => {
    const driver = new Driver();
    driver.put('text', 'x');
    const numeric = { key: 'text', atLeast: 0 };
    const guarded = txn([put('a', 'yes')], [{ key: 'a', exists: true }, numeric], [put('a', 'no')]);
    expect([driver.run(guarded).succeeded, driver.get('a')]).toEqual([false, 'no']);
    expect(codeOf(() => driver.run(guarded))).toBe('NOT_AN_INTEGER');
  });

  test('an error or an oversized reply undoes everything and leaves no partial reply', () => {
    const driver = new Driver();
    driver.put('large', Buffer.alloc(4 * MiB));
    driver.put('kept', '1');
    const before = driver.store.summary();
    const writes = [put('new', '1'), { op: 'del', key: 'kept' }];
    const run = (...last) => codeOf(() => driver.run(txn([...writes, ...last])));
    expect(run({ op: 'incr', key: 'large' })).toBe('NOT_AN_INTEGER');
    expect(run(get('large'), get('large'))).toBe('TOO_LARGE');
    expect(driver.reply.length).toBe(0);
    expect(driver.run(txn([get('new')])).results).toEqual([undefined]);
    expect(driver.store.summary()).toEqual(before);
  });

  test('the most keys that a command may name all take effect', () => {
    const driver = new Driver();
    const commands = Array.from({ length: limits.keysPerCommandMax }, (_, i) =>
      put(`${i}`, `${i}`),
    );
    driver.run(txn(commands));
    expect(driver.contents()).toEqual(new Map(commands.map(({ key, value }) => [key, value])));
  });
});

describe('declarations', () => {
  test('the client and the store agree on what is read-only', () => {
    const driver = new Driver({ benchCommands: true });
    const verdicts = samples.map((command) => {
      driver.store.access(new Reader(encode(command)), driver.access);
      const { readOnly } = driver.access;
      driver.access.clear();
      return readOnly;
    });
    expect(verdicts).toEqual(samples.map(isReadOnly));
    expect(verdicts.filter(Boolean)).toHaveLength(4);
  });

  test('a transaction declares the keys of its conditions and of both branches', () => {
    const driver = new Driver();
    driver.run(txn([put('b', ''), get('c')], [{ key: 'a', exists: false }], [put('d', '')]));
    const { access } = driver;
    const declared = () => [access.hashes, access.writes].map((a) => a.slice(0, access.count));
    const actual = declared();
    access.clear();
    for (const key of 'abcd') access['bd'.includes(key) ? 'write' : 'read'](key);
    expect(actual).toEqual(declared());
  });

  test('only small commands with no cost are cheap, and a scan is a barrier', () => {
    const driver = new Driver({ benchCommands: true });
    const kindOf = (command) => {
      driver.run(command);
      return [driver.access.cheap, driver.access.barrier];
    };
    expect(kindOf(put('a', Buffer.alloc(100)))).toEqual([true, false]);
    expect(kindOf(put('a', Buffer.alloc(100_000)))).toEqual([false, false]);
    expect(kindOf(txn(Array(10).fill(get('b'))))).toEqual([false, false]);
    expect(kindOf({ op: 'cost', command: get('b') })).toEqual([false, false]);
    expect(kindOf({ op: 'scan' })).toEqual([false, true]);
  });
});

describe('cost', () => {
  test('is refused unless the store was made for benchmarks', () => {
    expect(() => new Driver().run({ op: 'cost', command: get('a') })).toThrow('--bench-commands');
  });

  test('takes at least its time, and gives the result of its command', () => {
    const driver = new Driver({ benchCommands: true });
    const command = { op: 'incr', key: 'n' };
    for (const [i, cost] of [{ sleepUs: 20_000 }, { spinUs: 20_000 }].entries()) {
      const startMs = performance.now();
      expect(driver.run({ op: 'cost', ...cost, command })).toBe(BigInt(i + 1));
      expect(performance.now() - startMs).toBeGreaterThan(19);
    }
  });
});

describe('the wire', () => {
  test('commands and replies are the documented bytes', () => {
    const driver = new Driver();
    const exchanges = [
      [put('k', '7'), '93 02 c4016b c40137', ''],
      [get('k'), '92 01 c4016b', 'c40137'],
      [{ op: 'incr', key: 'k' }, '93 04 c4016b 01', '08'],
      [{ op: 'cas', key: 'k', expected: null, value: '' }, '94 05 c4016b c0 c400', 'c2'],
      [{ op: 'scan', limit: 5 }, '94 07 c400 00 05', '92 dd00000001 92 c4016b c40138 00'],
      [
        txn([{ ...put('k', ''), ttlMs: 9 }], [{ key: 'k', atLeast: 8 }]),
        '94 06 91 93 04 c4016b 08 91 94 02 c4016b c400 09 90',
        '92 c3 91 c0',
      ],
      [{ op: 'del', key: 'k' }, '92 03 c4016b', 'c3'],
      [get('k'), '92 01 c4016b', 'c0'],
    ];
    for (const [command, request, reply] of exchanges) {
      expect(encode(command)).toEqual(hex(request));
      expect(driver.runBytes(hex(request))).toEqual(hex(reply));
    }
  });

  test('the client refuses a bad command and writes none of it', () => {
    const huge = Buffer.alloc(4 * MiB);
    const refusals = {
      MALFORMED: [
        null,
        { op: 'constructor' },
        get(1),
        put('k', undefined),
        { ...put('k', ''), ttl: 5 },
        ...[0, -1, 1.5, Number.NaN, '5', 2 ** 49].map((ttlMs) => ({ ...put('k', ''), ttlMs })),
        ...[0.5, '1', null, 2 ** 53, 2n ** 63n].map((by) => ({ op: 'incr', key: 'k', by })),
        { op: 'cas', key: 'k', value: '' },
        { op: 'txn' },
        { op: 'txn', condition: [], commands: [] },
        ...[txn([]), { op: 'scan' }, undefined].map((member) => txn([member])),
        ...[null, { key: 'k' }, { key: 'k', exists: 1 }, { key: 'k', atLeast: 1, atMost: 2 }].map(
          (condition) => txn([], [condition]),
        ),
        { op: 'scan', cursor: -1 },
        { op: 'scan', limit: 0 },
        { op: 'cost', sleepUs: 600_000, spinUs: 600_000, command: get('k') },
        { op: 'cost', command: { op: 'scan' } },
      ],
      TOO_LARGE: [
        get('€'.repeat(22_000)),
        put('k', Buffer.alloc(4 * MiB + 1)),
        { op: 'cas', key: 'k', expected: huge, value: huge },
        txn(Array(3000).fill(put('k', huge))),
        txn(Array(limits.keysPerCommandMax + 1).fill(get('k'))),
      ],
    };
    for (const [code, commands] of Object.entries(refusals)) {
      for (const [i, command] of commands.entries()) {
        const writer = new Writer();
        writer.nil();
        const actual = codeOf(() => writeCommand(writer, command));
        expect([actual, writer.length], `${code} ${i}`).toEqual([code, 1]);
      }
    }
  });

  test('the store refuses a bad command before running it', () => {
    const { store, access } = new Driver();
    const check = (bytes) => codeOf(() => store.access(new Reader(bytes), access));
    const malformed = [
      ...['', '90', '91 00', '91 7f', '91 01', '92 01 a16b', '92 01 c400 00', '93 01 c400 c400'],
      ...['94 02 c400 c400 00', '93 04 c400 cf8000000000000000', '94 07 c400 00 00', '92 09 00'],
      ...['94 06 90 91 9109 90', '94 06 91 93 06 c400 c3 90 90', '94 06 90 ddffffffff'],
      ...['94 08 00 00 94 08 00 00 92 01 c400', '94 08 01 ce000f4240 92 01 c400'],
    ];
    for (const text of malformed) expect(check(hex(text)), text).toBe('MALFORMED');
    const key = Buffer.concat([hex('92 01 c600010001'), Buffer.alloc(65_537)]);
    const value = Buffer.concat([hex('93 02 c400 c600400001'), Buffer.alloc(4 * MiB + 1)]);
    expect([check(key), check(value)]).toEqual(['TOO_LARGE', 'TOO_LARGE']);
  });

  test('a garbled command either runs or is refused with nothing changed', () => {
    const driver = new Driver({ benchCommands: true });
    const random = randomOf(2);
    const encoded = samples.map(encode);
    let refused = 0;
    for (let round = 0; round < 10_000; round++) {
      const bytes = Buffer.from(encoded[random(encoded.length)]);
      for (let left = 1 + random(2); left > 0; left--) {
        bytes[random(bytes.length)] = random(2) ? random(10) : random(256);
      }
      const before = driver.store.summary().digest;
      try {
        driver.runBytes(bytes.subarray(0, random(8) ? bytes.length : random(bytes.length)));
      } catch (error) {
        const harmless = error instanceof InputError && driver.store.summary().digest === before;
        if (!harmless) expect.fail(`${bytes.toString('hex')}: ${error}`);
        refused++;
      }
    }
    expect(refused).toBeGreaterThan(1000);
    expect(refused).toBeLessThan(9500);
  });
});

test('an option out of range is named', () => {
  expect(() => new KvStore({ capacityBytes: 1000 })).toThrow('capacityBytes');
  expect(() => new KvStore({ maxMemoryBytes: Number.NaN })).toThrow('maxMemoryBytes');
});
