import { relative } from 'node:path';
import { expect, test } from 'vitest';
import { closureOf, manifestIn, PROGRAMS, published, root } from '../packaging/workspace.js';

const manifest = manifestIn(root);

test('the root package, which npm installs from git, depends on what the programs need', () => {
  const needed = closureOf(PROGRAMS)
    .flatMap(({ dependencies = {} }) => Object.entries(dependencies))
    .filter(([name]) => !name.startsWith('@psmr/'));
  const listed = (entries) => new Set(entries.map(([name, range]) => `${name}@${range}`));
  expect(listed(Object.entries(manifest.dependencies))).toEqual(listed(needed));
});

test('the root package names nothing that only pnpm understands', () => {
  const ranges = Object.values({ ...manifest.dependencies, ...manifest.devDependencies });
  expect(ranges.filter((range) => range.includes(':'))).toEqual([]);
});

test('the root package offers every program', () => {
  const programs = published.flatMap(({ bin = {}, directory }) =>
    Object.entries(bin).map(([name, file]) => [
      name,
      `./${relative(root, `${directory}/${file}`)}`,
    ]),
  );
  expect(manifest.bin).toEqual(Object.fromEntries(programs));
});
