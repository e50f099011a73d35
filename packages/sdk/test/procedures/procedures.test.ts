import { mkdtemp, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { bundleProcedures, TestStore } from '@psmr/sdk/procedures';
import { afterAll, expect, test } from 'vitest';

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
