import { Reader, Writer } from '@psmr/core';
import { BUNDLE_HEADER } from '@psmr/kvstore/commands';
import { expect, test } from 'vitest';
import { codeOf, Driver, drain, encode, MiB, stream } from './harness.js';

const deployOf = (source) => ({ op: 'deploy', bundle: `${BUNDLE_HEADER}\n${source}` });
const callOf = (args?) => ({ op: 'call', name: 'p', args });
const sourceOf = (body, keys = "({ read: ['r'], write: ['w'] })") =>
  `exports.p = { keys: (args) => ${keys}, run(tx, args) { ${body} } };`;

function deployed(body, keys?, options?) {
  const driver = new Driver(options);
  driver.run(deployOf(sourceOf(body, keys)));
  return driver;
}

test('a call sees its own writes, and they last', () => {
  const driver = deployed(`
    const seen = [tx.getString('r'), tx.delete('w'), tx.get('w'), tx.delete('w')];
    const bytes = Uint8Array.of(104, 105);
    tx.put('w', bytes, { ttlMs: 5 });
    bytes[0] = tx.get('w')[1] = tx.get('r')[0] = 0;
    return [...seen, tx.getString('w'), tx.get('r') instanceof Uint8Array, args];`);
  driver.put('r', 'é');
  driver.put('w', 'old');
  expect(driver.run(callOf({ a: 1 }))).toEqual(['é', true, null, false, 'hi', true, { a: 1 }]);
  expect([driver.get('r'), driver.get('w')]).toEqual(['é', 'hi']);
  driver.timeMs += 5;
  expect(driver.get('w')).toBeUndefined();
});

test('encoded text is a Uint8Array like any other', () => {
  const driver = deployed(`const bytes = new TextEncoder().encode('é');
    return [bytes instanceof Uint8Array, new TextDecoder().decode(bytes)];`);
  expect(driver.run(callOf())).toEqual([true, 'é']);
});

test('a string key stands for its UTF-8 and for no other bytes', () => {
  const driver = deployed(
    `tx.put('é', 'text'); tx.put(Uint8Array.of(0xe9), 'byte');
     return tx.getString(Uint8Array.of(0xc3, 0xa9));`,
    "({ read: ['é'], write: ['é', Uint8Array.of(0xe9)] })",
  );
  expect(driver.run(callOf())).toBe('text');
  expect([driver.get('é'), driver.get(Uint8Array.of(0xe9))]).toEqual(['text', 'byte']);
});

test.each([
  ["throw new Error('no')", 'PROCEDURE_FAILED'],
  ['throw { get message() { throw 1; } }', 'PROCEDURE_FAILED'],
  ["const deeper = () => { tx.put('w', tx.get('w')); deeper(); }; deeper()", 'OUT_OF_FUEL'],
  ['globalThis.count = 1', 'PROCEDURE_FAILED'],
  ['this.count = 1', 'PROCEDURE_FAILED'],
  ["eval('1')", 'PROCEDURE_FAILED'],
  ['new WeakRef({})', 'PROCEDURE_FAILED'],
  ["try { tx.get('other'); } catch {}", 'UNDECLARED_KEY'],
  ["try { tx.put('r', ''); } catch {}", 'READ_ONLY_KEY'],
  ["tx.delete('r')", 'READ_ONLY_KEY'],
  ["tx.put('w', 1)", 'MALFORMED'],
  ["tx.put('w', '', { ttlMs: 0 })", 'MALFORMED'],
  ["tx.put('w', '', { ttl: 5 })", 'MALFORMED'],
  ["tx.put('w', '', 5)", 'MALFORMED'],
  ['return { then() {} }', 'ASYNC_PROCEDURE'],
  ['try { Promise.reject(1); } catch {}', 'ASYNC_PROCEDURE'],
  ['setTimeout(() => {})', 'ASYNC_PROCEDURE'],
  ["'a'.localeCompare('b')", 'NOT_DETERMINISTIC'],
  ['return 1n', 'BAD_RESULT'],
  ['return () => {}', 'BAD_RESULT'],
  ["return { toJSON: () => tx.put('w', 'late') }", 'TX_CLOSED'],
  ["return 'x'.repeat(2 ** 20)", 'TOO_LARGE'],
  ["tx.put('w', 'é'.repeat(2 ** 21 + 1))", 'TOO_LARGE'],
])('a call that does %s fails as %s and changes nothing', (body, code) => {
  const driver = deployed(`tx.put('w', 'new'); ${body};`);
  const before = driver.store.summary();
  expect(codeOf(() => driver.run(callOf()))).toBe(code);
  expect(driver.store.summary()).toEqual(before);
  expect(driver.store.procedureStats()).toMatchObject([{ name: 'p', calls: 1, errors: 1 }]);
});

test('what one call writes is bounded', () => {
  const driver = deployed(
    'for (const key of args) tx.put(key, new Uint8Array(3 * 2 ** 20));',
    '({ write: args })',
  );
  expect(codeOf(() => driver.run(callOf(['a', 'b', 'c'])))).toBe('TOO_LARGE');
  expect(driver.store.summary().keys).toBe(0);
  driver.run(callOf(['a', 'b']));
  expect(driver.get('b')).toHaveLength(3 * MiB);
});

test('a call is stopped at the put that passes the bound, before it holds more', () => {
  const driver = deployed(
    `for (const key of args) tx.put(key, new Uint8Array(3 * 2 ** 20));
     tx.get('not reached');`,
    '({ write: args })',
  );
  expect(codeOf(() => driver.run(callOf(['a', 'b', 'c'])))).toBe('TOO_LARGE');
});

test('values that a call overwrites or deletes do not count towards the bound', () => {
  const driver = deployed(
    `for (const key of args) {
       for (let i = 0; i < 3; i++) tx.put(key, new Uint8Array(3 * 2 ** 20));
       tx.delete(key);
     }
     return 'done';`,
    '({ write: args })',
  );
  expect(driver.run(callOf(['a', 'b', 'c']))).toBe('done');
});

test('a tx that is kept is dead in the next call', () => {
  const driver = new Driver();
  driver.run(deployOf(`let kept; ${sourceOf("kept ??= tx; kept.put('w', args);")}`));
  driver.run(callOf('first'));
  expect(codeOf(() => driver.run(callOf('second')))).toBe('TX_CLOSED');
  expect(driver.get('w')).toBe('first');
});

test('the clock and chance follow the log, in any time zone', async () => {
  const driver = deployed(`return [
    [tx.now(), Date.now(), +new Date(), performance.now()],
    [new Date(2020, 0, 1, 5), new Date('2020-01-01T05:00'), new Date(0).getHours()],
    [tx.random(), Math.random()]];`);
  const copy = await driver.copy();
  const { TZ = 'UTC' } = process.env;
  process.env.TZ = 'Asia/Tokyo';
  const [times, dates, chances] = driver.run(callOf());
  process.env.TZ = TZ;
  expect(times).toEqual(Array(4).fill(driver.timeMs));
  expect(dates).toEqual(['2020-01-01T05:00:00.000Z', '2020-01-01T05:00:00.000Z', 0]);
  expect(copy.run(callOf())).toEqual([times, dates, chances]);
  const drawn = [...chances, ...driver.run(callOf())[2]];
  expect(new Set(drawn.filter((chance) => chance >= 0 && chance < 1)).size).toBe(4);
});

test.each([
  ['exports.p = {', 'Unexpected'],
  ["throw new Error('at the top')", 'at the top'],
  ['for (;;);', 'ran out of fuel'],
  ['exports.limit = [5]', 'exports no procedure'],
  ['exports.p = { keys() {} }', 'needs a function run'],
  ['exports.p = { keys: [], run() {} }', 'its keys must be a function'],
  [`Date.now(); ${sourceOf('')}`, 'tx.now()'],
  [sourceOf('(async () => { throw 1; })();'), 'uses async'],
  [sourceOf("import('node:fs');"), 'import()'],
])('the code %s is refused before the log', (source, reason) => {
  const driver = deployed("return { async: 'import' }.async;");
  expect(() => driver.admit(encode(deployOf(source)))).toThrow(reason);
  expect(driver.run(callOf())).toBe('import');
});

test.each([
  ['args.missing', 'BAD_KEYS'],
  ["['a']", 'BAD_KEYS'],
  ["({ writes: ['a'] })", 'BAD_KEYS'],
  ['({ write: [undefined] })', 'BAD_KEYS'],
  ["({ read: Array(4097).fill('a') })", 'TOO_LARGE'],
  ["({ read: ['a'.repeat(65537)] })", 'TOO_LARGE'],
  ["({ read: Array(80).fill('a'.repeat(65536)) })", 'TOO_LARGE'],
  ['({ read: [String(Math.random())] })', 'NOT_DETERMINISTIC'],
  ['{ for (;;); }', 'KEYS_TIMEOUT'],
])('a call whose keys are %s is refused as %s', (keys, code) => {
  expect(codeOf(() => deployed('', keys).admit(encode(callOf())))).toBe(code);
});

test('a client cannot deploy without the right, or declare keys of its own', () => {
  const driver = deployed('');
  expect(codeOf(() => driver.admit(encode(deployOf(sourceOf(''))), false))).toBe('FORBIDDEN');
  expect(codeOf(() => driver.admit(driver.admit(encode(callOf()))))).toBe('MALFORMED');
  expect(codeOf(() => driver.run({ op: 'call', name: 'toString' }))).toBe('NO_SUCH_PROCEDURE');
  const notJson = Buffer.from(encode(callOf(1))).fill('{', 7);
  expect(() => driver.admit(notJson)).toThrow('must be JSON');
});

test('a full store refuses only the calls that declare writes, and no call is cheap', () => {
  const driver = deployed('return 1;', 'args', { maxMemoryBytes: MiB });
  driver.put('large', Buffer.alloc(2 * MiB));
  expect(codeOf(() => driver.run(callOf({ write: ['a'] })))).toBe('STORE_FULL');
  expect(driver.run(callOf({ read: ['a'] }))).toBe(1);
  driver.access.clear();
  driver.store.access(new Reader(driver.admit(encode(callOf({ read: ['a'] })))), driver.access);
  expect(driver.access).toMatchObject({ cheap: false, readOnly: true, count: 1 });
});

test.each([
  ["({ read: ['r'], write: ['w'] })", 'no error', 'new'],
  ["({ write: ['w'] })", 'no error', 'new'],
  ["({ read: ['w'] })", 'READ_ONLY_KEY', undefined],
  ["({ write: ['r', 'w'] })", 'CODE_CHANGED', undefined],
  ["({ read: ['other'], write: ['w'] })", 'CODE_CHANGED', undefined],
])('a call overtaken by a deploy whose keys are %s gives %s', (keys, code, value) => {
  const driver = deployed("tx.put('w', 'old');");
  const resolved = driver.admit(encode(callOf()));
  driver.run(deployOf(sourceOf("tx.put('w', 'new');", keys)));
  expect(codeOf(() => driver.execute(resolved))).toBe(code);
  expect(driver.get('w')).toBe(value);
});

test('code is in the digest and in snapshots, and is no key', async () => {
  const [none, one, two] = [new Driver(), deployed('return 1;'), deployed('return 2;')];
  expect(new Set([none, one, two].map(({ store }) => store.summary().digest)).size).toBe(3);
  expect([one.store.summary().keys, one.contents().size]).toEqual([0, 0]);

  const snapshot = one.store.snapshot();
  const summary = one.store.summary();
  one.run(deployOf(sourceOf('return 3;')));
  const chunks = drain(snapshot);
  await two.store.restore(stream(chunks));
  expect([two.run(callOf()), two.store.summary()]).toEqual([1, summary]);

  chunks[0][chunks[0].length - 5] ^= 1;
  await expect(two.store.restore(stream(chunks))).rejects.toThrow('do not match its digest');
  await two.store.restore(stream(drain(none.store.snapshot())));
  expect(codeOf(() => two.run(callOf()))).toBe('NO_SUCH_PROCEDURE');
  expect(two.store.summary()).toEqual(none.store.summary());
});

test('only the call at a skipped position is skipped', () => {
  const driver = deployed('', undefined, { skipCalls: [{ slot: 5, offset: 1 }] });
  const resolved = driver.admit(encode(callOf()));
  const at = (slot, offset) =>
    codeOf(() =>
      driver.store.execute(new Reader(resolved), new Writer(), { timeMs: 1, slot, offset }),
    );
  expect([at(5, 0), at(5, 1), at(6, 1)]).toEqual(['no error', 'CALL_SKIPPED', 'no error']);
});

test('arguments cannot nest so deep that a stack might overflow on some replicas only', () => {
  const driver = deployed('return 1;');
  const nested = (depth) => (depth === 0 ? '\\"[[[{' : [nested(depth - 1)]);
  expect(driver.run(callOf(nested(64)))).toBe(1);
  expect(codeOf(() => driver.run(callOf(nested(65))))).toBe('TOO_LARGE');
});
