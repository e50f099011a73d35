import { InputError, Reader, Writer } from '@psmr/core';
import { BUNDLE_HEADER } from '@psmr/kvstore/commands';
import { describe, expect, test } from 'vitest';
import { codeOf, Driver, encode } from './harness.js';

const giving = (name, result) => `exports.${name} = { keys: () => ({}), run: () => ${result} };`;
const deployOf = (source, module?) => ({
  op: 'deploy',
  bundle: `${BUNDLE_HEADER}\n${source}`,
  module,
});
const callOf = (name, args?) => ({ op: 'call', name, args });

test('modules come and go independently, beside code of the first release, and through a snapshot', async () => {
  const driver = new Driver();
  driver.deployUnmetered(giving('old', 0));
  driver.run(deployOf(giving('a', 1), 'first'));
  const { version } = driver.run(deployOf(giving('b', 2), 'second'));
  driver.run(callOf('b'));
  driver.run(deployOf(giving('c', 3), 'first'));
  expect(driver.store.procedureStats().map(({ name, calls }) => [name, calls])).toEqual([
    ['old', 0],
    ['c', 0],
    ['b', 1],
  ]);

  const copy = await driver.copy();
  expect(copy.store.summary()).toEqual(driver.store.summary());
  expect(['old', 'b', 'c'].map((name) => copy.run(callOf(name)))).toEqual([0, 2, 3]);
  expect(codeOf(() => copy.run(callOf('a')))).toBe('NO_SUCH_PROCEDURE');
  expect(copy.run({ op: 'procedures' })).toMatchObject([
    { module: '', metered: false, procedures: ['old'] },
    { module: 'first', metered: true, procedures: ['c'] },
    { module: 'second', version, procedures: ['b'] },
  ]);
  for (const module of ['second', 'first', undefined]) copy.run({ op: 'undeploy', module });
  expect(copy.store.summary()).toEqual(new Driver().store.summary());
  expect(codeOf(() => copy.run({ op: 'undeploy', module: 'first' }))).toBe('NO_SUCH_MODULE');
});

test('a name that another module has is refused, and nothing changes', () => {
  const driver = new Driver();
  driver.run(deployOf(giving('a', 1), 'first'));
  driver.run(deployOf(giving('b', 2)));
  const before = driver.store.summary();
  expect(() => driver.run(deployOf(giving('a', 3)))).toThrow(
    '"a" already belongs to the module "first"',
  );
  expect(() => driver.run(deployOf(giving('b', 3), 'first'))).toThrow(
    'belongs to the unnamed module',
  );
  expect([driver.store.summary(), driver.run(callOf('a')), driver.run(callOf('b'))]).toEqual([
    before,
    1,
    2,
  ]);
});

test('modules are bounded in number, have plain names, and need the admin token', () => {
  const driver = new Driver();
  for (let i = 1; i < 64; i++) driver.run(deployOf(giving(`p${i}`, i), `m${i}`));
  expect(codeOf(() => driver.run(deployOf(giving('more', 0), 'more')))).toBe('TOO_LARGE');
  driver.run(deployOf(giving('p63', 0), 'm63'));
  driver.run(deployOf(giving('unnamed', 0)));
  expect(() => encode(deployOf('', 'two words'))).toThrow("a module's name");
  for (const op of ['undeploy', 'top'])
    expect(codeOf(() => driver.admit(encode({ op }), false))).toBe('FORBIDDEN');
});

describe('while the cluster is at level 1', () => {
  const requireLevel = () => {
    throw new InputError('LEVEL_TOO_LOW', 'upgrade');
  };
  const admit = (command) =>
    new Driver().store.admit(new Reader(encode(command)), { admin: true, requireLevel });

  test('a deploy is logged as the first release logs it, without its source map', () => {
    const source = `${giving('p', 1)}\n`;
    const map = Buffer.from('{"version":3,"sources":[],"names":[],"mappings":""}').toString(
      'base64',
    );
    const mapped = `${source}//# sourceMappingURL=data:application/json;base64,${map}\n`;
    expect(Buffer.from(admit(deployOf(mapped)))).toEqual(encode(deployOf(source)));
  });

  test.each([
    deployOf(giving('p', 1), 'named'),
    deployOf('exports.p = { run() {} };'),
    deployOf('exports.p = { fuelMs: 5, keys() {}, run() {} };'),
    { op: 'undeploy' },
  ])('%o is refused', (command) => {
    expect(codeOf(() => admit(command))).toBe('LEVEL_TOO_LOW');
  });
});

describe('a procedure that runs out of fuel', () => {
  const SOURCE = `exports.p = { fuelMs: 20, keys: () => ({}), run(tx, endless) { while (endless); } }; ${giving('q', 1)}`;

  test('is refused for a while if it keeps doing so, and for longer each time', () => {
    const driver = new Driver();
    driver.deploy(SOURCE);
    const at = (monotonicMs, name, args?) => {
      let admitted: Uint8Array;
      if (
        codeOf(
          () =>
            (admitted = driver.store.admit(new Reader(encode(callOf(name, args))), {
              admin: false,
              monotonicMs,
            })),
        ) !== 'no error'
      )
        return 'refused';
      return codeOf(() => driver.execute(admitted));
    };
    expect([at(0, 'p', true), at(0, 'p', true), at(0, 'p')]).toEqual([
      'OUT_OF_FUEL',
      'OUT_OF_FUEL',
      'no error',
    ]);
    expect([at(0, 'p', true), at(0, 'p'), at(0, 'q'), at(79, 'p')]).toEqual([
      'OUT_OF_FUEL',
      'refused',
      'no error',
      'refused',
    ]);
    expect([at(80, 'p', true), at(80, 'p'), at(239, 'p'), at(240, 'p')]).toEqual([
      'OUT_OF_FUEL',
      'refused',
      'refused',
      'no error',
    ]);
    expect([at(300_000, 'p', true), at(300_000, 'p')]).toEqual(['OUT_OF_FUEL', 'no error']);
    for (let i = 0; i < 3; i++) at(300_000, 'p', true);
    expect(at(300_000, 'p')).toBe('refused');
    driver.deploy(SOURCE);
    expect(at(300_000, 'p')).toBe('no error');
  });

  test('has one call in flight until a call has ended within its fuel', () => {
    const driver = new Driver();
    driver.deploy(SOURCE);
    const { preparation, reservations } = driver.store;
    const caller = { admin: false };
    const noteOf = (args) => {
      const list = new Writer();
      list.bin(encode(callOf('p', args)));
      return new Reader(driver.execute(preparation.commandFor(list.written(), caller))).binCopy();
    };
    const mustWait = () => preparation.mustWait(new Reader(noteOf(false)));
    for (const endless of [true, false]) {
      expect(mustWait()).toBe(false);
      const admitted = driver.store.admit(
        new Reader(encode(callOf('p', endless))),
        caller,
        new Reader(noteOf(endless)),
      );
      const release = reservations.take();
      expect(mustWait()).toBe(true);
      codeOf(() => driver.execute(admitted));
      expect(mustWait()).toBe(endless);
      release();
    }
  });
});

test('what procedures print is bounded, runs none of their code, and has one error for each', () => {
  const driver = new Driver({ procedureLogLines: 5 });
  driver.deploy(`exports.p = { run(tx, lines) {
    let touched = false;
    console.log('%s', { toString() { touched = true; } });
    for (let i = 0; i < lines; i++) console.error('line %d', i, { a: [1] });
    if (lines === 0) throw new Error('no');
    return touched;
  } };`);
  expect(driver.run(callOf('p', 1000))).toBe(false);
  expect(driver.store.takeProcedureLog()).toEqual(
    [0, 1, 2, 3, 4].map((i) => ({ procedure: 'p', text: `line ${i} { a: [ 1 ] }` })),
  );
  for (let i = 0; i < 3; i++) codeOf(() => driver.run(callOf('p', 0)));
  expect(driver.store.takeProcedureLog()).toEqual([
    { procedure: 'p', code: 'PROCEDURE_FAILED', text: 'no' },
  ]);
});

test.each([
  ['let count = 0;', 'count++', ['count']],
  ['const seen = new Set(), limits = { a: 1 };', 'seen.add(limits.a)', ['seen']],
  ['const state = { list: [] };', 'state.list.push(1)', ['state']],
  ['const cache = {}; function remember(k) { cache[k] ??= 1; }', 'remember(1)', ['cache']],
  ['const word = /a/g, plain = /a/;', "[word.test(''), plain.test('')]", ['word']],
  ['const defaults = {};', 'Object.assign(defaults, {})', ['defaults']],
  ['class Ids { static last = 0; }', 'Ids.last += 1', ['Ids']],
  ['const next = (() => { let id = 0; return () => ++id; })();', 'next()', ['id']],
  [
    'let count = 0; const table = []; function fill() { table.push(count++); } fill(); [1].forEach(() => count++);',
    'table[0]',
    [],
  ],
  ['const list = [];', '{ const list = []; let n; n = list.push(1); }', []],
])('with %s a call that does %s brings a warning of %j', (topLevel, body, names) => {
  const { warnings = [] } = new Driver().deploy(`${topLevel} exports.p = { run: () => ${body} };`);
  expect(warnings.map((warning) => /variable (\w+);/.exec(warning)[1])).toEqual(names);
});
