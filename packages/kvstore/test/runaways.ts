// biome-ignore-all lint/suspicious/noTemplateCurlyInString: the strings are code
// Code that never ends by itself, as the bodies of `run(tx, args)` for a procedure that claims `w/`.

const LONG = "const long = 'x'.repeat(1e6), same = `${'x'.repeat(1e6 - 1)}x`;";
const MANY = 'const many = Array.from({ length: 1e5 }, (_, i) => i);';

/** What is set up, and what is then repeated. */
const turns = [
  ['', ''],
  ['let x = 1;', 'x = (x * 31 + 7) % 1000003;'],
  ['let x = 0;', 'x = Math.sin(x) + Math.random();'],
  ['const all = [];', 'all.push({ n: all.length });'],
  ['const all = [];', 'all[all.length] = 0.5;'],
  ['const all = [];', 'all.push(() => all);'],
  ['const all = [];', "all.push(new Error('no'));"],
  ['const all = [];', 'all.push(new Uint8Array(1e6));'],
  ['const all = [];', 'all.push(new Array(1e6));'],
  ['const all = []; function* some() {}', 'all.push(some());'],
  ['const all = {}; let i = 0;', "all['k' + i++] = i;"],
  ['const all = new Map();', 'all.set(all.size, new Set());'],
  ['let list = null;', 'list = { list };'],
  ['let all = [1];', 'all = all.concat(all);'],
  ['let all = [1];', 'all = [...all, ...all];'],
  ['let all = {}, i = 0;', 'all = { ...all, [i++]: i };'],
  ["let text = '';", "text += 'x';"],
  ["let text = 'x';", 'text += text;'],
  ["let text = '';", "text += 'x'; text.charCodeAt(0);"],
  [`${LONG} const all = [];`, 'const text = long + all.length; text[0]; all.push(text);'],
  ['let n = 3n;', 'n *= n;'],
  ['let n = 3n;', 'n += 1n;'],
  [LONG, "long.indexOf('y');"],
  [LONG, 'long.toUpperCase();'],
  [LONG, "long.split('');"],
  [LONG, 'if (long !== same) break;'],
  [LONG, 'new TextEncoder().encode(long);'],
  [LONG, '/x*y/y.test(long);'],
  [MANY, 'many.includes(-1);'],
  [MANY, 'many.toReversed().sort();'],
  [MANY, 'many.unshift(many.pop());'],
  [MANY, 'JSON.parse(JSON.stringify(many));'],
  [MANY, 'Object.keys(many);'],
  [MANY, 'new Set(many);'],
  [MANY, 'Math.max(...many);'],
  [MANY, 'for (const key in many) break;'],
  ["const blank = ' '.repeat(1e5);", 'blank.trim();'],
  ["let text = '1';", "text += '0'; isNaN(text);"],
  ["let text = '';", "text += 'x'; text?.[0];"],
  ["let text = ''; const seen = new Set();", "text += 'x'; seen.has(text);"],
  [`${MANY} const wide = { ...many }, rest = ({ a, ...others }) => a;`, 'rest(wide);'],
  ['', 'new Date(0).toISOString();'],
  ['', 'try { null.field; } catch {}'],
  ['', "tx.put('w/key', tx.getString('w/key') ?? 'value');"],
  ['let i = 0;', "tx.get('w/' + i++);"],
  ['', "[...tx.range({ prefix: 'w/' })];"],
  ['', "console.log('again');"],
];

const loops = [
  (turn) => `for (;;) { ${turn} }`,
  (turn) => `while (true) { ${turn} }`,
  (turn) => `outer: do { ${turn} continue outer; } while (true);`,
  (turn) => `for (const _ of (function* () { for (;;) yield; })()) { ${turn} }`,
  (turn) => `for (const _ of { [Symbol.iterator]: () => ({ next: () => ({}) }) }) { ${turn} }`,
];

/** Each ends a call without a loop of its own. */
const singles = [
  'const down = () => down() + 1; down();',
  'const both = (n) => (n === 0 ? 1 : both(n - 1) + both(n - 1)); both(200);',
  'const again = () => { try { again(); } catch { again(); } }; again();',
  'const again = () => { try { again(); } finally { again(); } }; again();',
  'const deep = { get field() { return deep.field; } }; deep.field;',
  'function down(next = down()) {} down();',
  'class Nest { inner = new Nest(); } new Nest();',
  'function* down() { yield* down(); } down().next();',
  'const down = () => [1].forEach(down); down();',
  'const deep = { toJSON: () => [deep] }; JSON.stringify(deep);',
  'const all = [1]; for (const one of all) all.push(one);',
  'const all = new Set([0]); all.forEach((n) => all.add(n + 1));',
  "new Array(1e9).fill('k');",
  'Array.from({ length: 1e9 });',
  'new Uint8Array(2 ** 31);',
  "'x'.repeat(2 ** 30);",
  "''.padEnd(1e9);",
  'Array.prototype.indexOf.call({ length: 2 ** 53 }, 1);',
  'let nest = [1]; for (let i = 0; i < 60; i++) nest = [nest, nest]; nest.flat(Infinity);',
  'let nest = [1]; for (let i = 0; i < 60; i++) nest = [nest, nest]; String(nest);',
  'let nest = []; for (let i = 0; i < 3000; i++) nest = [nest]; JSON.stringify(nest);',
  '3n ** 1000000000n;',
  'let nest = [1]; for (let i = 0; i < 60; i++) nest = [nest, nest]; JSON.stringify(nest);',
  'const sum = (x, ...rest) => x + sum(...rest, 1); sum(...Array(2000).keys());',
  "const down = (n) => new RegExp(`a${n}`).test('a') + down(n + 1); down(0);",
  "new RegExp('(?:'.repeat(5000) + ')'.repeat(5000)).test('');",
  "/^(a+)+$/.test('a'.repeat(50) + '!');",
  "/(?=(a*)*\\1b)/i.test('A'.repeat(50));",
  "('a'.repeat(50) + '!').replace(new RegExp('(a|a)*$b'), '');",
];

const disguises = [
  (body) => body,
  (body) => `try { ${body} } catch { return 'caught'; }`,
  (body) => `try { ${body} } finally { return 'finished'; }`,
  (body) => `for (;;) try { ${body} } catch {}`,
  (body) => `[2, 1].sort(() => { ${body} });`,
  (body) => `throw { get message() { ${body} } };`,
  (body) => `return { toJSON() { ${body} } };`,
];

/** Every turn and every single once, in loops and disguises that `random` picks. */
export function runaways(random) {
  const pick = (list) => list[random(list.length)];
  const bodies = [...turns.map(([setUp, turn]) => setUp + pick(loops)(turn)), ...singles];
  // Outside `run` itself there is no `tx` and no chance, and a result that overflows the stack is a bad result.
  const fitting = (body) => (/tx\.|random/.test(body) ? 5 : singles.includes(body) ? 6 : 7);
  return bodies.map((body) => disguises[random(fitting(body))](body));
}

export function moduleOf(bodies, fuelMs) {
  const budget = fuelMs === undefined ? '' : `fuelMs: ${fuelMs},`;
  const procedure = (body, i) =>
    `exports.p${i} = { ${budget} keys: () => ({ writePrefix: ['w/'] }), run(tx, args) { tx.put('w/first', '1'); ${body} } };`;
  return bodies.map(procedure).join('\n');
}
