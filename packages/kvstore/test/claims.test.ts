import { AccessSet, Reader } from '@psmr/core';
import { expect, test } from 'vitest';
import { codeOf, Driver, encode, pack, randomOf } from './harness.js';

const callOf = (args?) => ({ op: 'call', name: 'p', args });
const sourceOf = (body, keys) =>
  `exports.p = { ${keys ? `keys: (args) => (${keys}),` : ''} run(tx, args) { ${body} } };`;

function deployed(body, keys?) {
  const driver = new Driver();
  driver.deploy(sourceOf(body, keys));
  return driver;
}

test('a procedure pops a queue, and its error keeps its code and data', () => {
  const driver = deployed(
    `for (const { key, value } of tx.range({ prefix: 'job/' }, { limit: 1 })) { tx.delete(key); return value; }
     throw Object.assign(new Error('nothing to do'), { code: 'EMPTY', data: { retryMs: 50 } });`,
    "{ writePrefix: ['job/'] }",
  );
  for (const key of ['job/2', 'job0', 'job/1', 'job']) driver.put(key, `${key}é`);
  expect([driver.run(callOf()), driver.run(callOf())]).toEqual(['job/1é', 'job/2é']);
  const details = '{"code":"EMPTY","data":{"retryMs":50}}';
  expect(() => driver.run(callOf())).toThrow(
    expect.objectContaining({ code: 'PROCEDURE_FAILED', message: 'p: nothing to do', details }),
  );
});

test.each(['1n', "'x'.repeat(5000)"])(
  'the data %s is left out of an error, and its code kept',
  (data) => {
    const driver = deployed(`throw Object.assign(new Error('no'), { code: 7, data: ${data} });`);
    expect(() => driver.run(callOf())).toThrow(
      expect.objectContaining({
        message: expect.stringContaining('left out'),
        details: '{"code":7}',
      }),
    );
  },
);

test('a procedure with no keys follows a pointer, claims every key, and is no barrier', () => {
  const driver = deployed("tx.put('seen', tx.getString(tx.getString('pointer')));");
  driver.put('pointer', 'elsewhere');
  driver.put('elsewhere', 'found');
  driver.run(callOf());
  expect(driver.get('seen')).toBe('found');
  const access = new AccessSet();
  driver.store.access(new Reader(driver.admit(encode(callOf()))), access);
  expect(access).toMatchObject({ prefixCount: 1, readOnly: false, barrier: false });
});

test.each([
  ["tx.get('other')", 'UNDECLARED_KEY'],
  ["tx.put('r/1', '')", 'READ_ONLY_KEY'],
  ["tx.get('r/1'); tx.delete('r/1')", 'READ_ONLY_KEY'],
  ["tx.range({ prefix: 'r' })", 'UNDECLARED_KEY'],
  ["tx.range({ from: 'r/' })", 'UNDECLARED_KEY'],
  ["tx.range({ from: 'r/', to: 'r0\\0' })", 'UNDECLARED_KEY'],
  ["tx.range({ prefix: 'r/', from: 'r/' })", 'MALFORMED'],
  ["tx.range({ from: 'r/2', to: 'r/1' })", 'MALFORMED'],
  ["tx.range({ prefx: 'r/' })", 'MALFORMED'],
  ["tx.range('r/')", 'MALFORMED'],
  ["tx.range({ prefix: 'r/' }, { limit: -1 })", 'MALFORMED'],
  ["tx.range({ prefix: 'r/' }, { limt: 1 })", 'MALFORMED'],
  ["tx.put('w/'.padEnd(65537), '')", 'TOO_LARGE'],
  ["for (let i = 0; i <= 16384; i++) tx.put('w/' + i, '')", 'TOO_LARGE'],
  ["const left = tx.range({ prefix: 'r/' }); return { toJSON: () => [...left] }", 'TX_CLOSED'],
])('a call that does %s fails as %s and changes nothing', (body, code) => {
  const driver = deployed(
    `tx.put('w/0', ''); ${body};`,
    "{ readPrefix: ['r/'], writePrefix: ['w/'] }",
  );
  expect(codeOf(() => driver.run(callOf()))).toBe(code);
  expect(driver.store.summary().keys).toBe(0);
});

test.each([1, 2, 3])(
  "ranges show a call's own writes as a sorted map would, with seed %i",
  (seed) => {
    const random = randomOf(seed);
    const driver = deployed(
      `const bytes = (key) => Uint8Array.from(key);
     return args.map(([op, a, b, reverse, limit]) => {
       if (op === 'put') return tx.put(bytes(a), bytes(b));
       if (op === 'delete') return tx.delete(bytes(a));
       const range = b ? { from: bytes(a), to: bytes(b) } : { prefix: bytes(a) };
       return [...tx.range(range, { reverse, limit, bytes: true })].map(({ key, value }) => [[...key], [...value]]);
     });`,
      '{ writePrefix: [Uint8Array.of(7, 255)] }',
    );
    const keyOf = () => [
      7,
      255,
      ...Array.from({ length: random(4) }, () => [0, 97, 200, 255][random(4)]),
    ];
    const order = (a, b) => Buffer.compare(Buffer.from(a), Buffer.from(b));
    for (const outside of [[7, 254], [8], [7]]) driver.put(Buffer.from(outside), '');
    let model = [];
    for (let round = 0; round < 100; round++) {
      const steps = Array.from({ length: 12 }, () => {
        const op = ['put', 'delete', 'range'][random(3)];
        if (op !== 'range') return [op, keyOf(), [random(256)]];
        const [from, to] = random(2) ? [keyOf(), null] : [keyOf(), keyOf()].sort(order);
        return [op, from, to, random(2) === 1, random(20)];
      });
      const expected = steps.map(([op, a, b, reverse, limit]) => {
        if (op === 'range') {
          const has = (key) =>
            b ? order(key, a) >= 0 && order(key, b) < 0 : order(key.slice(0, a.length), a) === 0;
          const found = model.filter(([key]) => has(key)).sort(([x], [y]) => order(x, y));
          return (reverse ? found.reverse() : found).slice(0, limit);
        }
        const before = model.length;
        model = model.filter(([key]) => order(key, a) !== 0);
        if (op === 'delete') return model.length < before;
        model.push([a, b]);
        return null;
      });
      expect(driver.run(callOf(steps)), `round ${round}`).toEqual(expected);
    }
  },
);

test('a range passes over keys that have expired', () => {
  const driver = deployed("return [...tx.range({ prefix: '' })].map(({ key }) => key);");
  driver.put('a', '', 5);
  driver.put('b', '');
  driver.timeMs += 5;
  expect(driver.run(callOf())).toEqual(['b']);
});

test.each([
  ["{ write: ['w/1'] }", 'no error'],
  ["{ writePrefix: ['w/1'] }", 'no error'],
  ["{ readPrefix: ['w/'] }", 'READ_ONLY_KEY'],
  ["{ writePrefix: ['w'] }", 'CODE_CHANGED'],
  [undefined, 'CODE_CHANGED'],
])(
  'a call that claims a prefix, overtaken by a deploy whose keys are %s, gives %s',
  (keys, code) => {
    const driver = deployed('', "{ writePrefix: ['w/'] }");
    const resolved = driver.admit(encode(callOf()));
    driver.deploy(sourceOf("tx.put('w/1', 'new');", keys));
    expect(codeOf(() => driver.execute(resolved))).toBe(code);
  },
);

test('damage that a range meets stops the replica, though the procedure catches it', () => {
  const driver = deployed("try { [...tx.range({ prefix: '' })]; } catch {}");
  driver.put('key', 'a value to damage');
  const memory = Buffer.from(driver.store.share().data.layout.regions[0].arena, 0, 2 ** 20);
  memory[memory.indexOf('a value to damage')] ^= 1;
  expect(codeOf(() => driver.run(callOf()))).toBe('STATE_DAMAGED');
});

test('a call that is sent as a read runs its keys with the call, and may only read', () => {
  const driver = deployed("return tx.getString('k');", 'args');
  driver.put('k', 'v');
  const asRead = (args) =>
    driver.store.admit(new Reader(encode(callOf(args))), { admin: false }, new Reader());
  expect(new Reader(driver.execute(asRead({ read: ['k'] }))).string()).toBe('"v"');
  expect(codeOf(() => driver.execute(asRead({ read: ['other'] })))).toBe('UNDECLARED_KEY');
  expect(codeOf(() => driver.execute(asRead({ write: ['k'] })))).toBe('BAD_COMMAND');
  expect(codeOf(() => driver.admit(asRead({})))).toBe('MALFORMED');
});

test.each([
  ['{"id":1234567890123456789}', 'MALFORMED'],
  ['[1e400]', 'MALFORMED'],
  ['["\\"", "1234567890123456789", 9007199254740992, 0.12345678901234567890, 1e300]', 'no error'],
])('the arguments %s give %s', (json, code) => {
  expect(codeOf(() => deployed('').runBytes(pack([11, 'p', json])))).toBe(code);
});
