import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import fc from 'fast-check';
import { afterAll, describe, expect, test, vi } from 'vitest';
import { z } from 'zod';
import {
  addressList,
  duration,
  integer,
  printable,
  readJson,
  readSecret,
  readText,
  share,
  size,
} from '../src/index.js';
import { parseJson } from '../src/json-parser.js';

const folder = mkdtempSync(join(tmpdir(), 'psmr-cli-'));
afterAll(() => rmSync(folder, { recursive: true }));

function fileOf(content) {
  const path = join(folder, 'input');
  writeFileSync(path, content);
  return path;
}

describe('option values', () => {
  test.each([
    [
      'integer',
      integer(0, 1e6),
      { ' 7 ': 7, '100_000': 1e5, '1e6': 1e6 },
      ['-1', '1.5', '0x10', '1,000', '2e6'],
    ],
    ['share', share, { 0: 0, '.5': 0.5, 1: 1, '25%': 0.25 }, ['50', '-0.1', '0,5', '101%']],
    [
      'duration',
      duration,
      { '5s': 5000, '500 ms': 500, '2m': 120_000, '1.5H': 5.4e6 },
      ['5', '0s', '5x', '1constructor'],
    ],
    [
      'size',
      size,
      { 100: 100, '2GiB': 2 ** 31, '2gb': 2 ** 31, '1.5 k': 1536 },
      ['1.5', '2x', '-1k', '2ib'],
    ],
    [
      'addressList',
      addressList,
      { ' a:1, B.example : 2 [::1]:3,a:1,': ['a:1', 'b.example:2', '[::1]:3'] },
      ['a', '::1:3', 'a:70000'],
    ],
  ])('%s reads what people write and refuses the rest', (_, parse, good, bad) => {
    for (const [text, value] of Object.entries(good)) expect(parse(text), text).toEqual(value);
    for (const text of ['', ...bad]) expect(() => parse(text), text).toThrow();
  });
});

describe('text files', () => {
  const clean = 'name=café 一\nsize=1\n';
  const utf16 = (text) => Buffer.from(text, 'utf16le');

  test.each([
    ['UTF-8 with a mark', `\uFEFF${clean}`],
    ['CRLF', clean.replaceAll('\n', '\r\n')],
    ['UTF-16LE', utf16(clean)],
    ['UTF-16LE with a mark', utf16(`\uFEFF${clean}`)],
    ['UTF-16BE', utf16(clean).swap16()],
    ['UTF-16BE with a mark', utf16(`\uFEFF${clean}`).swap16()],
  ])('%s reads as the clean form', async (_, content) => {
    expect(await readText(fileOf(content))).toBe(clean);
  });

  test('what cannot be read is refused with the cause', async () => {
    await expect(readText(fileOf(Buffer.from('a\ncafé', 'latin1')))).rejects.toThrow(
      'line 2, is not UTF-8',
    );
    await expect(readText(fileOf(Buffer.alloc(64)))).rejects.toThrow('is not UTF-8');
    await expect(readText(fileOf('12345'), 4)).rejects.toThrow('over the limit of 4 bytes');
    await expect(readText(join(folder, 'absent'))).rejects.toThrow('no such file');
    await expect(readText(folder)).rejects.toThrow('is a directory');
  });

  test('a secret comes from its file before its variable, and is never quoted', async () => {
    vi.stubEnv('TEST_SECRET', ' from-variable ');
    expect(await readSecret(fileOf(utf16('\uFEFFfrom-file\r\n')), 'TEST_SECRET')).toBe('from-file');
    expect(await readSecret(undefined, 'TEST_SECRET')).toBe('from-variable');
    await expect(readSecret(fileOf('\n'), 'TEST_SECRET')).rejects.toThrow('is empty');
    await expect(readSecret(fileOf('hush\nhush'), 'TEST_SECRET')).rejects.toThrow(
      /^(?!.*hush).*several lines/,
    );
  });
});

describe('JSON files', () => {
  const schema = z.strictObject({ jobs: z.array(z.strictObject({ batchSize: z.number() })) });

  test.each([
    [
      '{"jobs": [{"batch-size": 1}]}',
      'at jobs[0]: unknown key "batch-size" (did you mean "batchSize"?)',
    ],
    ['{"jobs": [], "__proto__": 1}', 'unknown key "__proto__"; use jobs'],
    ['{"jobs": [{}]}', 'at jobs[0].batchSize: this key is missing'],
    ['{"jobs": [{"batchSize": 9007199254740993}]}', '9007199254740993 is too large'],
    ['{"jobs": [{"batchSize": 1e400}]}', 'cannot be read exactly'],
    ['{"jobs": [],\n"j\\u006fbs": []}', 'line 2: the key "jobs" appears twice'],
    ['{"jobs": [],\n}', 'line 2: a comma'],
    ['// note\n{}', 'line 1: JSON has no comments'],
    ['['.repeat(100), 'nested over 64 deep'],
    ['{\njobs: []}', 'line 2: expected a key in double quotes but found jobs'],
    ['{"jobs" []}', 'expected ":" but found []'],
    ['{"jobs": [{} {}]}', 'expected "," or "]" but found {}'],
    ['{"jobs": NaN}', 'expected a JSON value but found NaN'],
    ['{"jobs": []} {}', 'expected the end of the file'],
    ['{“jobs”: []}', 'it starts with U+201c'],
    ['{"jobs": null\u00a0}', 'it has U+00a0'],
    ['{"jobs": "C:\\data"}', 'a bad escape'],
    ['{"jobs": "a\n"}', 'line 1: a string does not end on its line'],
    ['{"\\ud800": 1}', 'half a surrogate pair'],
  ])('%s is refused', async (text, message) => {
    await expect(readJson(fileOf(text), schema)).rejects.toThrow(message);
  });

  test('a large integer keeps every digit', async () => {
    expect(await readJson(fileOf('-9007199254740993'), z.bigint())).toBe(-9007199254740993n);
  });

  test('whatever the parser accepts, it reads as JSON.parse does', () => {
    const splice = (text, at, cut, extra) => text.slice(0, at) + extra + text.slice(at + cut);
    const edit = fc.tuple(
      fc.json(),
      fc.nat(30),
      fc.nat(2),
      fc.constantFrom('', ...'"\\,:[]{}0-.e\n'),
    );
    const rounded = (_, value) => (typeof value === 'bigint' ? Number(value) : value);
    const property = fc.property(edit, (parts) => {
      const text = splice(...parts);
      let value: unknown;
      try {
        value = parseJson(text, 'input');
      } catch (error) {
        expect(error.code).toBe('BAD_JSON');
        if (!/exactly|twice|surrogate/.test(error.message))
          expect(() => JSON.parse(text)).toThrow();
        return;
      }
      expect(JSON.stringify(value, rounded)).toBe(JSON.stringify(JSON.parse(text)));
    });
    fc.assert(property, { numRuns: 2000, seed: 1 });
  });
});

test('printable text holds no control, and keeps different bytes apart', () => {
  expect(printable('é\x1b[2J\n\u009b\u202e\\n')).toBe('é\\x1b[2J\\n\\u009b\\u202e\\\\n');
  const shown = new Set();
  for (let pair = 0; pair < 65_536; pair++) shown.add(printable(Uint8Array.of(pair >> 8, pair)));
  expect(shown.size).toBe(65_536);
  expect([...shown].join('')).not.toMatch(/\p{Cc}/u);
});
