import { expect, test } from 'vitest';
import { Driver } from './harness.js';

test.each([
  [
    'a sum of 200 million numbers',
    'let sum = 0; for (let i = 0; i < 2e8; i++) sum += i; return sum > 0;',
  ],
  [
    'a recursion 2,000 deep',
    'const down = (n) => (n === 0 ? 0 : down(n - 1) + 1); return down(2000) === 2000;',
  ],
  [
    'a sort of 200,000',
    'return Array.from({ length: 2e5 }, () => tx.random()).sort((a, b) => a - b)[0] < 0.01;',
  ],
  [
    'a copy of a megabyte by characters',
    "const text = 'x'.repeat(1e6); let out = ''; for (let i = 0; i < text.length; i++) out += text[i]; return out === text;",
  ],
  [
    'a parser that cuts its text',
    "let text = 'field,'.repeat(1e5), n = 0; for (; text; n++) text = text.slice(text.indexOf(',') + 1); return n === 1e5;",
  ],
  [
    'a rare branch that allocates',
    'const out = []; for (let i = 0; i < 1e8; i++) { if (i % 1e6) continue; out.push({ i }); } return out.length === 100;',
  ],
  ['a pattern over a megabyte', "return 'word '.repeat(2e5).match(/\\w+/g).length === 2e5;"],
  [
    'a tokeniser',
    "let text = 'word '.repeat(2e4), n = 0; for (; text; n++) text = text.slice(text.match(/^(\\w+|.)/)[0].length); return n === 4e4;",
  ],
  [
    'a bubble sort',
    'const a = Array.from({ length: 5000 }, (_, i) => -i); for (const _ of a) for (let j = 1; j < a.length; j++) if (a[j] < a[j - 1]) [a[j], a[j - 1]] = [a[j - 1], a[j]]; return a[0] === -4999;',
  ],
  ['a split of four megabytes', "return 'word '.repeat(8e5).split(/\\s+/).length === 8e5 + 1;"],
])('%s fits the default budget', (_name, body) => {
  const driver = new Driver();
  driver.deploy(`exports.p = { run(tx) { ${body} } };`);
  expect(driver.run({ op: 'call', name: 'p' })).toBe(true);
});
