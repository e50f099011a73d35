import { execFile } from 'node:child_process';
import { mkdir, mkdtemp, rm, symlink, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { promisify } from 'node:util';
import { BUNDLE_HEADER } from '@psmr/kvstore/commands';
import { bundleProcedures, TestStore } from '@psmr/sdk/procedures';
import { afterAll, expect, test } from 'vitest';

const folder = await mkdtemp(join(tmpdir(), 'psmr-bundle-'));
afterAll(() => rm(folder, { recursive: true }));

async function write(path, text) {
  await mkdir(dirname(join(folder, path)), { recursive: true });
  await writeFile(join(folder, path), text);
  return join(folder, path);
}

async function bundleFrom(cwd, file) {
  const script = `const { bundleProcedures } = await import(process.argv[1]);
    process.stdout.write(await bundleProcedures(process.argv[2]));`;
  const bundler = new URL('../../dist/procedures.js', import.meta.url).href;
  const args = ['--input-type=module', '-e', script, bundler, file];
  return (await promisify(execFile)(process.execPath, args, { cwd })).stdout;
}

const LIBRARY = '/*! MIT */ module.exports = function triple(n) { return 3 * n; };';
const PROJECT = `import triple from 'triple';
  export const scale = { keys: () => ({}), run: (tx, n) => [triple.name, triple(n)] };`;

test('a bundle that imports CommonJS is the same wherever its files and its builder are', async () => {
  await write('near/node_modules/triple/index.js', LIBRARY);
  await write('hoisted/node_modules/triple/index.js', LIBRARY);
  await write('elsewhere/index.js', LIBRARY);
  await mkdir(join(folder, 'linked/node_modules'), { recursive: true });
  await symlink(join(folder, 'elsewhere'), join(folder, 'linked/node_modules/triple'));
  const near = await write('near/index.ts', PROJECT);

  const bundle = await bundleProcedures(near);
  expect(await bundleFrom(dirname(near), near)).toBe(bundle);
  expect(await bundleProcedures(await write('hoisted/app/index.ts', PROJECT))).toBe(bundle);
  expect(await bundleProcedures(await write('linked/index.ts', PROJECT))).toBe(bundle);
  expect((await TestStore.load(near)).call('scale', 2)).toEqual(['triple', 6]);
});

test('a bundle that requires an ES module is the same wherever its files are', async () => {
  const bundles = [];
  for (const place of ['one', 'two']) {
    await write(`${place}/rate.js`, 'export const rate = [3];');
    const source = "export const get = { keys: () => ({}), run: () => require('./rate.js').rate };";
    bundles.push(await bundleProcedures(await write(`${place}/get.js`, source)));
  }
  expect(bundles[1]).toBe(bundles[0]);
});

test('a bundle with no such import keeps its names, and so its version', async () => {
  const source = 'const plainName = () => ({}); exports.none = { keys: plainName, run() {} };';
  expect(await bundleProcedures(await write('plain.cjs', source))).toBe(
    `${BUNDLE_HEADER}\nvar plainName=()=>({});exports.none={keys:plainName,run(){}};\n`,
  );
});
