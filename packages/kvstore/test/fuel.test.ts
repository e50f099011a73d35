// biome-ignore-all lint/suspicious/noTemplateCurlyInString: the strings are code
import { runInNewContext } from 'node:vm';
import { Reader } from '@psmr/core';
import { describe, expect, test } from 'vitest';
import { codeOf, Driver, encode, randomOf } from './harness.js';
import { moduleOf, runaways } from './runaways.js';

const callOf = (name, args?) => ({ op: 'call', name, args });

function deployed(body, fields = '', topLevel = '') {
  const driver = new Driver();
  driver.deploy(`${topLevel}\nexports.p = { ${fields} run(tx, args) { ${body} } };`);
  return driver;
}

test.each([1, 2])('each runaway fails by itself and changes nothing, with seed %i', (seed) => {
  const bodies = runaways(randomOf(seed));
  const driver = new Driver();
  driver.deploy(moduleOf(bodies, 20));
  const before = driver.store.summary();
  for (const [i, body] of bodies.entries()) {
    expect(
      codeOf(() => driver.run(callOf(`p${i}`))),
      body,
    ).toBe('OUT_OF_FUEL');
  }
  expect(driver.store.summary()).toEqual(before);
});

test('a call runs out at the same step, whether its code is cold or optimised', async () => {
  const body =
    "let text = ''; for (let i = 0; i < args; i++) text += [i].map(String); return text.length;";
  const warm = deployed(body, 'fuelMs: 5,');
  const fits = (driver, turns) => codeOf(() => driver.execute(logged(turns))) === 'no error';
  const leader = deployed(body, 'fuelMs: 5,');
  const logged = (turns) => leader.admit(encode(callOf('p', turns)));
  let [low, high] = [1, 2 ** 16];
  while (high - low > 1) {
    const middle = (low + high) >> 1;
    if (fits(warm, middle)) low = middle;
    else high = middle;
  }
  for (let i = 0; i < 50; i++) expect(fits(warm, low)).toBe(true);
  expect([fits(warm, high), fits(await warm.copy(), low), fits(await warm.copy(), high)]).toEqual([
    false,
    true,
    false,
  ]);
  // Logs are replayed with these prices, so this number may not change within a format.
  expect(low).toBe(8056);
});

test.each([
  ['for (;;);', 'KEYS_TIMEOUT'],
  ["return { read: new Array(1e9).fill('k') };", 'OUT_OF_FUEL'],
  ['const down = () => down(); down();', 'OUT_OF_FUEL'],
])('a keys that does %s is refused as %s', (body, code) => {
  expect(codeOf(() => deployed('', `keys() { ${body} },`).run(callOf('p')))).toBe(code);
});

test('a result whose parts are shared runs out before it is written', () => {
  const body = 'let nest = [1]; for (let i = 0; i < 60; i++) nest = [nest, nest]; return nest;';
  expect(codeOf(() => deployed(body, 'fuelMs: 20,').run(callOf('p')))).toBe('OUT_OF_FUEL');
});

test("whether a line is printed changes nothing in a call, not even an error's stack", () => {
  const [printing, dropping] = [20, 0].map((procedureLogLines) => {
    const driver = new Driver({ procedureLogLines });
    driver.deploy(
      "exports.p = { run() { const e = new Error('a'); console.log(e, [e]); e.message = 'b'; return e.stack; } };",
    );
    return driver.run(callOf('p'));
  });
  expect(printing).toBe(dropping);
});

test('a module that allocates without end as it loads is refused', () => {
  expect(() => deployed('', '', "new Array(1e9).fill('k');")).toThrow('it ran out of fuel');
});

test.each(['0', '60001', "'5'", 'NaN'])('a fuelMs of %s is refused', (fuelMs) => {
  expect(() => deployed('', `fuelMs: ${fuelMs},`)).toThrow('must be a number from 0.01 to 60000');
});

test('a cache that was half filled when the fuel ran out is not used again', () => {
  const driver = deployed(
    'if (!cache) { cache = []; while (args); cache.push(1); } return cache.length;',
    'fuelMs: 1,',
    'let cache;',
  );
  expect(codeOf(() => driver.run(callOf('p', true)))).toBe('OUT_OF_FUEL');
  expect(driver.run(callOf('p', false))).toBe(1);
});

describe('metered code computes what the same code does unmetered', () => {
  test.each([
    'function f(a) { var a; var g; function g() { return 1; } function g() { return 2; } return [a, g(), arguments.length]; } return f(7, 8);',
    'const f = (a, { b = [a], c = () => 1 } = {}) => ({ a, b, name: c.name }); return [f(1), f.length];',
    'function* g(a, b = 2,) { try { yield a + b; } finally { yield 9; } } const i = g(1); return [g.length, i.next(), i.return(4), i.next()];',
    'class A { static n = 1 + 1; #p = [3]; x = () => 1; get p() { return this.#p[0]; } static has(o) { return #p in o; } } class B extends A { constructor() { super(); super["q"] = 1; } } return [new B().p, new B().q, A.n, new A().x.name, A.has(new B())];',
    'const o = { a: [class { v = 1; }], u: undefined }, k = "a"; return [new o[k][0]().v, o.u?.[k][k], o.u?.at(0).b, o[0, k].length, delete o[k], o];',
    'const a = [1, 2], o = {}; let i = 0; a[i++] += 5; a[i]++; [o["x"], a[2] = 7] = [3]; ({ y: o["y"], ...o["rest"] } = { y: 1, z: 2 }); for (o["k"] in { q: 1 }); return [a, o, i];',
    'const out = []; a: for (let i = 0; i < 3; i++) for (const j of [0, 1, 2]) { if (j > i) continue a; else if (i === 2) break a; out.push({ i, j }); } do out.push({}); while (false); return out;',
    'let n = 0\nconst t = (s, ...v) => s.raw.join(v)\nn++\nswitch (`${n}x`) { case "1x": n = [n]\ndefault: n = { n } }\nif (n) n = [n]\nelse n = {}\nreturn[t`a${1}b`+"c",n]',
    'try { try { throw { code: 1 }; } catch ({ code }) { throw code + 1; } finally { args = 5; } } catch (e) { return [e, args]; }',
    'let n = 2n; n **= 70n; n -= 1n; return [`${n % 1000n}`, (-2) ** 2, typeof BigInt("12"), 1 + 2 + "3"];',
    'const e = new (class Own extends TypeError {})("m"); let native; try { null.a; } catch (x) { native = x; } return [e instanceof Error, e.message, `${Error("a")}`, native instanceof TypeError, native.constructor === TypeError];',
    'class Own extends Map {} const u = Uint8Array.from([1, 2]); return [[...new Own([[1, 2]])], new Map().constructor === Map, u.slice(1).constructor === Uint8Array, u.map((x) => x * 2).join(), Uint8Array.BYTES_PER_ELEMENT, [].map.name, [].map.length];',
    'const g = /(?<d>\\d)+/dg; return ["a12b3".replace(g, "[$<d>]"), [..."a1b2".matchAll(g)].map((m) => m.indices[0]), "a, b".split(/,\\s*/), /(?<=a)b/.exec("bab").index, /^\\p{L}$/u.test("é"), RegExp(g).source];',
    'const texts = ["", "a", ",a,,b,", "a\\u{1f600}b"]; return texts.flatMap((t) => [/,/, /(,)|(x)/, /,*/, /(?:)/u, /(?:)/, /$/, /\\b/y, /(?=b)/].flatMap((p) => [t.split(p), t.split(p, 2), t.split(p, 0)]));',
    'const need = () => { throw 1; }; let n = 0; for (; n < 13000; n++) try { const { id = need() } = {}; } catch {} const a = { b: [] }; a.b.push(a); try { JSON.stringify(a); } catch (e) { return [n, e.name, JSON.stringify(a, ["c"]), new RegExp("[(]".repeat(101)).test("x")]; }',
    'const o = { f: (...all) => all, u: undefined }; class A { constructor(...all) { this.all = all; } } class B extends A { constructor(...all) { super(...all); } } return [o.f(...[1], 2), o.u?.f(...[1]).x, o.f?.(...[3]), new B(...[4]).all, Object.getPrototypeOf(TypeError) === Error];',
    'return [[3, 1, 2].sort(), [[1, [2]]].flat(2), "abc".includes("c"), [NaN].includes(NaN), "abcb".lastIndexOf("b"), Object.entries({ a: 1 }), Math.max.apply(0, [1, 2]), (1.5).toFixed(2)];',
  ])('%s', (body) => {
    const expected = runInNewContext(
      `JSON.stringify((function (tx, args) { 'use strict'; ${body} })())`,
    );
    expect(deployed(body).run(callOf('p'))).toEqual(JSON.parse(expected));
  });
});

test('a pattern takes the same way as in the engine, with seed 1', () => {
  const random = randomOf(1);
  const pick = (list) => list[random(list.length)];
  const atom = (depth) =>
    depth === 0 || random(2) === 0
      ? pick(['a', 'b', '.', '[^a]', 'É', '\\1'])
      : `${pick(['(', '(?:'])}${pattern(depth - 1)})`;
  const term = (depth) =>
    random(8) === 0
      ? pick(['^', '$', '\\b', `(?=${atom(0)})`, `(?!${atom(0)})`, `(?<=${atom(0)})`])
      : atom(depth) + pick(['', '', '*', '+', '?', '*?', '{2}', '{1,2}']);
  const pattern = (depth) =>
    Array.from({ length: 1 + random(2) }, () => term(depth) + term(depth)).join('|');
  // Where the pattern does not match, the second branch runs away, and so shows which way the meter went.
  const driver = deployed('return new RegExp(args.source, "isy").test(args.text);', 'fuelMs: 2,');
  for (let i = 0; i < 300; i++) {
    const own = `(b?)(?:${pattern(1)})`;
    const text = Array.from({ length: 6 }, () => pick(['a', 'b', 'é', ' '])).join('');
    const source = `${own}|(?:(?:|){2}){30}!`;
    const matches = new RegExp(own, 'isy').test(text);
    const command = driver.store.admit(new Reader(encode(callOf('p', { source, text }))), {
      admin: true,
      monotonicMs: i * 1e6,
    });
    expect(
      codeOf(() => driver.execute(command)),
      `${own} on "${text}"`,
    ).toBe(matches ? 'no error' : 'OUT_OF_FUEL');
  }
});

describe('NaN is stored in one form, by cold and by optimised code', () => {
  test.each([
    'new DataView(bytes.buffer).setFloat64(0, nan, true);',
    'new Float64Array(bytes.buffer)[0] = nan;',
    'const floats = new Float64Array(bytes.buffer); floats[0] = args / args; floats[0] *= -1;',
    'new Float64Array(bytes.buffer).fill(nan);',
    'new Float64Array(bytes.buffer).set([nan]);',
    'const floats = new Float64Array(1); floats[0] = nan; bytes = new Uint8Array(floats.buffer);',
  ])('%s', (store) => {
    const driver = deployed(`const forms = new Set();
      for (let i = 0; i < 30000; i++) {
        let bytes = new Uint8Array(8);
        const nan = i % 2 ? (args / args) * -1 : -(args / args);
        ${store}
        forms.add(bytes[7] * 256 + bytes[6]);
      }
      return [...forms];`);
    expect(driver.run(callOf('p', 0))).toEqual([0x7ff8]);
  });
});

test('code that the first release logged runs with no fuel, and its keys has some', () => {
  const driver = new Driver();
  const source = `exports.p = { fuelMs: 0.01, keys(endless) { while (endless); return {}; },
    run() { let sum = 0; for (let i = 0; i < 1e6; i++) sum += i; return [sum, Object.isFrozen(globalThis)]; } };`;
  driver.deployUnmetered(source);
  expect(driver.run(callOf('p', false))).toEqual([499_999_500_000, true]);
  expect(codeOf(() => driver.run(callOf('p', true)))).toBe('KEYS_TIMEOUT');
  expect(driver.store.procedureStats()).toMatchObject([{ name: 'p', calls: 1 }]);
  expect(driver.run({ op: 'procedures' })).toMatchObject([
    { module: '', metered: false, procedures: ['p'] },
  ]);
});
