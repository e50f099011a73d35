import { InputError } from '@psmr/core';
import { BUNDLE_HEADER } from '@psmr/kvstore/commands';
import { expect, test } from 'vitest';
import { codeOf, Driver, encode } from './harness.js';

const deployOf = (source) => ({ op: 'deploy', bundle: `${BUNDLE_HEADER}\n${source}` });
const callOf = (args?) => ({ op: 'call', name: 'p', args });

function deployed(body, topLevel = '') {
  const driver = new Driver();
  const procedure = `exports.p = { keys: () => ({ write: ['w'] }), run(tx, args) { ${body} } };`;
  driver.run(deployOf(`${topLevel}\n${procedure}`));
  return driver;
}

function outcomeOf(driver, args) {
  try {
    return driver.run(callOf(args));
  } catch (error) {
    return error.message;
  }
}

/** A copy has just loaded the code, like a worker that was not given the first call. */
async function expectNoTrace(body, first, second) {
  const used = deployed(body);
  outcomeOf(used, first);
  const fresh = await used.copy();
  expect(outcomeOf(used, second)).toEqual(outcomeOf(fresh, second));
}

test.each([
  ['{}', '__proto__', 'apples'],
  ['{}', '__proto__', 'valueOf'],
  ['{}', 'constructor', 'apples'],
  ['{}', 'constructor', 'keys'],
  ['{}', 'toString', 'apples'],
  ['[]', '__proto__', 'apples'],
  ['[]', '__proto__', 'map'],
  ['[]', '__proto__', 'constructor'],
  ['[]', '__proto__', '0'],
  ['{}', '__proto__', '0'],
  ['new Map()', 'get', 'apples'],
  ['new Uint8Array()', 'fill', 'apples'],
])('grouping into %s by the names %s and %s leaves no trace', async (groups, group, item) => {
  const body = `const groups = ${groups};
    const before = typeof groups[args.group]?.[args.item];
    if (args.add) (groups[args.group] ??= {})[args.item] = 1;
    return before;`;
  await expectNoTrace(body, { group, item, add: true }, { group, item });
});

test('a new prototype for all arrays leaves no trace', async () => {
  const body = `const before = typeof [].apples;
    if (args.add) [][args.name][args.name] = { apples: 1 };
    return before;`;
  await expectNoTrace(body, { name: '__proto__', add: true }, {});
});

test('the last match of a regular expression does not reach the next call', async () => {
  await expectNoTrace('/user:(\\w+)/.test(args); return RegExp.$1;', 'user:alice', 'other');
  expect(deployed('/user:(\\w+)/.test(args); return RegExp.$1;').run(callOf('user:a'))).toBe('a');
});

test('objects may shadow built-in names, and the top level may add polyfills', () => {
  const driver = deployed(
    `const error = new Refusal();
     error.message = 'no';
     const counts = {};
     counts.constructor = counts.toString = 1;
     const named = () => {};
     named.toString = () => 'named';
     return [String(error), counts, String(named), [1, 2].last()];`,
    `class Refusal extends RangeError { constructor() { super(); this.name = 'Refusal'; } }
     Array.prototype.last = function () { return this[this.length - 1]; };`,
  );
  expect(driver.run(callOf())).toEqual([
    'Refusal: no',
    { toString: 1, constructor: 1 },
    'named',
    2,
  ]);
});

test('no text parses as a date in the time zone of the machine', () => {
  const texts = ['Jan 1 2020 (x GMT', 'Wed, 01 Jan 2020 10:00:00 GMT'];
  for (const year of ['0001', '2020', '-000000', '+000001']) {
    for (const month of ['', '-00', '-01', '-13']) {
      for (const day of ['', '-00', '-01', '-31', '-32']) {
        for (const time of ['', 'T10:00', 'T25:00']) texts.push(year + month + day + time);
      }
    }
  }
  const driver = deployed('return args.map((text) => [text, Date.parse(text), +new Date(text)]);');
  const { TZ = 'UTC' } = process.env;
  const [west, east] = ['America/Lima', 'Asia/Tokyo'].map((zone) => {
    process.env.TZ = zone;
    return driver.run(callOf(texts));
  });
  process.env.TZ = TZ;
  expect(west).toEqual(east);
  const tenOClock = Date.UTC(2020, 0, 1, 10);
  expect(east).toContainEqual(['Wed, 01 Jan 2020 10:00:00 GMT', tenOClock, tenOClock]);
  expect(east).toContainEqual(['2020-01-01T10:00', tenOClock, tenOClock]);
});

test('a deep result fails alike, whether or not the stack would hold it', () => {
  const driver = deployed(
    "tx.put('w', String(args)); return JSON.parse('['.repeat(args) + ']'.repeat(args));",
  );
  expect(outcomeOf(driver, 64)).toHaveLength(1);
  expect(outcomeOf(driver, 100_000)).toContain('must fit JSON');
  expect(outcomeOf(driver, 65)).toBe(outcomeOf(driver, 100_000));
  expect(driver.get('w')).toBe('64');
});

test('a logged deploy that does not load here is a fault of this replica, not a reply', () => {
  const driver = deployed('return 1;');
  const vettedOnNewerNode = encode(deployOf('Object.ofLaterNode();'));
  expect(codeOf(() => driver.execute(vettedOnNewerNode))).toBe('BAD_PROCEDURES');
  expect(() => driver.execute(vettedOnNewerNode)).not.toThrow(InputError);
});

test.each([
  ['delete groups[name].constructor', 'groups.constructor = 1; return groups.constructor'],
  [
    'delete groups[name].constructor; groups[name].constructor = Array',
    'groups.constructor = 1; return groups.constructor',
  ],
  ['Object.setPrototypeOf(groups[name], null)', 'return typeof [].hasOwnProperty'],
])('the prototype of arrays is as before after %s', async (accident, probe) => {
  const body = `const groups = [], name = args.name; if (name) { ${accident}; return; } ${probe};`;
  await expectNoTrace(body, { name: '__proto__' }, {});
});

test('the name of a frozen method can be defined on an object, but not assigned', () => {
  const driver = deployed(`class Listing extends Array { keys = 1; }
    const list = args ? new Listing() : [];
    list.keys = 2;
    return list.keys;`);
  expect(outcomeOf(driver, true)).toBe(2);
  expect(outcomeOf(driver, false)).toContain("read only property 'keys'");
});
