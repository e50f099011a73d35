import { mkdtemp, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { bundleProcedures, TestStore } from '@psmr/sdk/procedures';
import { afterAll, expect, test, vi } from 'vitest';

// Outside the checkout, where @psmr/sdk is not installed.
const folder = await mkdtemp(join(tmpdir(), 'psmr-procedures-'));
afterAll(() => rm(folder, { recursive: true }));

async function fileOf(name, source) {
  await writeFile(join(folder, name), source);
  return join(folder, name);
}

test('a bundle holds its imports, and none of the client or of this machine', async () => {
  await fileOf('rate.ts', 'export const rate: number = 3;');
  const file = await fileOf(
    'scale.ts',
    `import { procedure } from '@psmr/sdk';
     import { rate } from './rate.js';
     export const scale = procedure({ keys: (_: number) => ({}), run: (tx, n) => n * rate });`,
  );
  const bundle = await bundleProcedures(file);
  expect(bundle.length).toBeLessThan(2000);
  expect(bundle).not.toContain('psmr-procedures-');
  expect((await TestStore.load(file)).call('scale', 2)).toBe(6);
});

test.each([
  ['\nexport const = 1;', /^\S*bad\.ts:2:14: Expected identifier[^\n]*$/],
  ["import fs from 'node:fs'; fs.rm;", /bad\.ts:1:16: a procedure cannot use Node's node:fs/],
  ["import './absent.js';", /bad\.ts:1:8: Could not resolve/],
  ['export const limit = 1;', /exports no procedure/],
])('the file %j is refused in one line', async (source, message) => {
  await expect(TestStore.load(await fileOf('bad.ts', source))).rejects.toThrow(message);
});

test('async code fails the call that reaches it, and no other', async () => {
  const store = await TestStore.load(
    await fileOf(
      'later.ts',
      `const keys = () => ({ write: ['k'] });
       const helper = async (tx) => { await 0; tx.put('k', 'late'); throw new Error('late'); };
       export const declared = { keys, async run(tx) { tx.put('k', 'v'); } };
       export const floating = { keys, run(tx) { helper(tx); } };
       export const importing = { keys, run(tx, name) { import(name); } };
       export const plain = { keys, run: (tx) => tx.getString('k') ?? 'absent' };`,
    ),
  );
  for (const name of ['declared', 'floating', 'importing']) {
    expect(() => store.call(name)).toThrow(
      expect.objectContaining({ code: 'ASYNC_PROCEDURE', outcome: 'not-applied' }),
    );
  }
  expect(store.call('plain')).toBe('absent');
});

test.each(['return ++count', "tx.put('k', String(++count))"])(
  'the test store catches state kept in the module, as in %s',
  async (body) => {
    const source = `let count = 0;
      export const next = { keys: () => ({ write: ['k'] }), run(tx) { ${body}; } };`;
    const store = await TestStore.load(await fileOf('stateful.ts', source));
    store.call('next');
    expect(() => store.call('next')).toThrow('keep no state outside the store');
  },
);

test('errors, printed lines and warnings give the lines of the TypeScript', async () => {
  await fileOf(
    'check.ts',
    "\nexport function check(n: number): void {\n  if (n < 0) throw Object.assign(new Error('negative'), { code: 'SIGN', data: [n] });\n}",
  );
  const store = await TestStore.load(
    await fileOf(
      'lines.ts',
      `import { procedure } from '@psmr/sdk';
       import { check } from './check.js';
       const seen = new Set<number>();
       export const act = procedure({
         fuelMs: 5,
         run(tx, n: number) {
           console.log('got', n);
           check(n);
           if (n === 1) (undefined as never as string[]).length;
           if (n === 2) tx.put('k', n as never);
           while (n === 3) seen.add(n);
         },
       });`,
    ),
  );
  expect(store.warnings).toEqual([expect.stringMatching(/^lines\.ts:11: .* variable seen;/)]);
  const log = vi.spyOn(console, 'log').mockImplementation(() => {});
  const failures = [-1, 1, 2, 3].map((n) => {
    try {
      return store.call('act', n);
    } catch ({ code, cause, stack }) {
      return [code, cause, /at act \((.*)\)/.exec(stack)?.[1]];
    }
  });
  expect(log.mock.calls).toEqual([-1, 1, 2, 3].map((n) => [`lines.ts:7: got ${n}`]));
  log.mockRestore();
  expect(failures).toEqual([
    ['PROCEDURE_FAILED', { code: 'SIGN', data: [-1] }, 'check.ts:3'],
    ['PROCEDURE_FAILED', undefined, 'lines.ts:9'],
    ['MALFORMED', undefined, 'lines.ts:10'],
    ['OUT_OF_FUEL', undefined, 'lines.ts:11'],
  ]);
});

const CAFE = "// é\nexport const name = { run: (): string => 'Café' };";

test.each([
  ['utf16.ts', Buffer.from(`\ufeff${CAFE}`, 'utf16le')],
  ['utf16-big.ts', Buffer.from(`\ufeff${CAFE}`, 'utf16le').swap16()],
  ['utf16-bare.ts', Buffer.from(CAFE, 'utf16le')],
  ['BANK.TS', CAFE],
  ['comment.ts', Buffer.concat([Buffer.from('// é\n', 'latin1'), Buffer.from(CAFE)])],
])("the file %s gives the clean file's result", async (name, bytes) => {
  expect((await TestStore.load(await fileOf(name, bytes))).call('name')).toBe('Café');
});

test('a file in Latin-1 is refused, with the cause', async () => {
  const file = await fileOf('latin.ts', Buffer.from(CAFE, 'latin1'));
  await expect(bundleProcedures(file)).rejects.toThrow('latin.ts:1: the file is not UTF-8');
});

test('zod and immer work, and bring no warning', async () => {
  const store = await TestStore.load(new URL('./fixtures/libraries.ts', import.meta.url));
  const user = { email: 'a@example.com', tags: ['x'] };
  expect(store.call('tag', user)).toEqual([user, { ...user, tags: ['x', 'new'] }]);
  expect(() => store.call('tag', { ...user, email: 'nobody' })).toThrow('Invalid email');
  expect(store.warnings).toEqual([]);
});
