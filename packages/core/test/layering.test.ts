import { readdirSync, readFileSync } from 'node:fs';
import { isBuiltin } from 'node:module';
import { dirname, join, resolve, sep } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';

const packages = fileURLToPath(new URL('../..', import.meta.url));
const IMPORT = /(?:\bfrom\s+|\bimport\s*\(?\s*|\brequire\s*\(\s*)['"`]([\w@./:-]+)['"`]/g;

const siblingsAllowed = {
  core: [],
  paxos: ['core'],
  'scheduler-index': ['core'],
  'scheduler-cbase': ['core'],
  kvstore: ['core'],
  'transport-tcp': ['core'],
  storage: ['core'],
  smr: ['core', 'executor', 'paxos'],
};

function importsOf(name) {
  const source = join(packages, name, 'src');
  return readdirSync(source, { recursive: true })
    .filter((file) => file.endsWith('.ts'))
    .map((file) => join(source, file))
    .flatMap((file) =>
      [...readFileSync(file, 'utf8').matchAll(IMPORT)].map(([, target]) => ({ file, target })),
    );
}

function siblingsAmong(targets, name) {
  const siblings = targets.map((target) => /^@psmr\/([^/]+)/.exec(target)?.[1]);
  return [...new Set(siblings)].filter((sibling) => sibling && sibling !== name).sort();
}

test.each(Object.entries(siblingsAllowed))('%s uses no sibling but %j', (name, allowed) => {
  const manifest = JSON.parse(readFileSync(join(packages, name, 'package.json'), 'utf8'));
  const { dependencies, peerDependencies, optionalDependencies } = manifest;
  const declared = Object.keys({ ...dependencies, ...peerDependencies, ...optionalDependencies });
  expect(siblingsAmong(declared, name)).toEqual(allowed);

  const imports = importsOf(name);
  const targets = imports.map(({ target }) => target);
  expect(siblingsAmong(targets, name)).toEqual(allowed);

  const escapes = ({ file, target }) =>
    target.startsWith('.') &&
    !resolve(dirname(file), target).startsWith(join(packages, name) + sep);
  expect(imports.filter(escapes)).toEqual([]);
});

test('paxos imports nothing from Node, where storage does', () => {
  const builtins = (name) => importsOf(name).filter(({ target }) => isBuiltin(target));
  expect(builtins('paxos')).toEqual([]);
  expect(builtins('storage')).not.toEqual([]);
});
