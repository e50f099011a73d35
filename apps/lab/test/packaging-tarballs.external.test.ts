import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { mkdir, mkdtemp, readFile, rm, writeFile } from 'node:fs/promises';
import { isBuiltin } from 'node:module';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { publint } from 'publint';
import { afterAll, beforeAll, describe, expect, test, vi } from 'vitest';
import { closureOf, PROGRAMS, published, root } from '../packaging/workspace.js';
import { freePorts, LocalCluster } from '../src/local/index.js';
import {
  expectWorkingPrograms,
  folderWith,
  INSTALL_MS_MAX,
  install,
  runIn,
  toolOf,
} from './packaging-folder.js';

vi.setConfig({ testTimeout: INSTALL_MS_MAX, hookTimeout: INSTALL_MS_MAX });

const IMPORT =
  /(?:^(?:import|export) [\w\s,*{}]* from |^import |\bimport\()['"]((?:@[\w-]+\/)?\w[\w:-]*)/gm;
/** It serves the two programs only, so it has no example. */
const INTERNAL = '@psmr/cli';

let packed: string;
let cluster: LocalCluster;
const unpackedOf = (name) => join(packed, name, 'package');
const tarballOf = (name) => join(packed, name, 'package.tgz');
const tarballsFor = (names) => closureOf(names).map(({ name }) => tarballOf(name));
const importsIn = (code) => [...code.matchAll(IMPORT)].map(([, name]) => name);

beforeAll(async () => {
  packed = await mkdtemp(join(tmpdir(), 'psmr-packed-'));
  for (const { name, directory } of published) {
    await mkdir(join(packed, name), { recursive: true });
    await runIn(directory, 'pnpm', ['pack', '--out', tarballOf(name)], { PATH: process.env.PATH });
    await runIn(join(packed, name), 'tar', ['-xzf', tarballOf(name)]);
  }
  cluster = await LocalCluster.start({ size: 1 });
});

afterAll(async () => {
  await cluster?.stop();
  await rm(packed, { recursive: true });
});

/** Type-checks a module strictly, and the declarations that it reaches too, and then runs it. */
async function checkAndRun(folder, code) {
  await writeFile(join(folder, 'main.ts'), code);
  const flags = '--strict --module nodenext --target es2023 --lib es2023 --skipLibCheck false';
  await runIn(folder, toolOf('tsc'), [...flags.split(' '), 'main.ts']);
  const env = { PSMR_CLUSTER: cluster.address(1), ADDRESS: `127.0.0.1:${await freePorts()}` };
  return runIn(folder, process.execPath, ['main.js'], env);
}

describe.each(published)('$name', ({ name, exports, dependencies = {} }) => {
  const builtFiles = () =>
    readdirSync(join(unpackedOf(name), 'dist'), { recursive: true })
      .filter((file) => file.endsWith('.js'))
      .map((file) => join(unpackedOf(name), 'dist', file));

  test('passes publint', async () => {
    const { messages } = await publint({ pkgDir: unpackedOf(name), pack: false, strict: true });
    expect(messages).toEqual([]);
  });

  test('carries its licence, its types, and source maps that lead to its sources', () => {
    const licenceIn = (folder) => readFileSync(join(folder, 'LICENSE'), 'utf8');
    expect(licenceIn(unpackedOf(name))).toBe(licenceIn(root));
    expect(builtFiles()).not.toEqual([]);
    const outputs = builtFiles().flatMap((file) => [file, file.replace(/js$/, 'd.ts')]);
    const sources = outputs.flatMap((file) => {
      const map = JSON.parse(readFileSync(`${file}.map`, 'utf8'));
      return map.sources.map((source) => join(dirname(file), source));
    });
    expect([...outputs, ...sources].filter((file) => !existsSync(file))).toEqual([]);
  });

  // npm flattens what it installs, so an undeclared import can work by luck.
  test('declares every package that it imports', () => {
    const files = builtFiles().flatMap((file) => [file, file.replace(/js$/, 'd.ts')]);
    const imported = files.flatMap((file) => importsIn(readFileSync(file, 'utf8')));
    const undeclared = imported.filter((other) => !isBuiltin(other) && !(other in dependencies));
    expect(undeclared).toEqual([]);
  });

  if (!exports) return;
  test('installs alone, imports and type-checks, and so does its example', async () => {
    const folder = await folderWith(tarballsFor([name]));
    const entries = Object.keys(exports).map((path) => name + path.slice(1));
    const lines = entries.map((entry, i) => `export * as entry${i} from '${entry}';`);
    await checkAndRun(folder, lines.join('\n'));
    if (name === INTERNAL) return;

    const readme = await readFile(join(unpackedOf(name), 'README.md'), 'utf8');
    const [, example] = /^```ts\n(.*?)^```/ms.exec(readme);
    expect(importsIn(example)).toContain(name);
    const wanted = tarballsFor(importsIn(example));
    if (wanted.length > tarballsFor([name]).length) await install(folder, wanted);
    expect(await checkAndRun(folder, example)).not.toBe('');
  });
});

test('npm installs working programs from the tarballs', async () => {
  await expectWorkingPrograms(await folderWith(tarballsFor(PROGRAMS)));
});
