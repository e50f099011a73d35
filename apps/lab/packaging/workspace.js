// The packages of this repository, read with nothing installed and nothing built.

import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const root = fileURLToPath(new URL('../../..', import.meta.url));
export const PROGRAMS = ['@psmr/replica', '@psmr/client'];

export function manifestIn(directory) {
  return JSON.parse(readFileSync(join(directory, 'package.json'), 'utf8'));
}

/** The manifest of each package that is published, with its `directory` added. */
export const published = ['packages', 'apps']
  .flatMap((group) => readdirSync(join(root, group)).map((name) => join(root, group, name)))
  .filter((directory) => existsSync(join(directory, 'package.json')))
  .map((directory) => ({ ...manifestIn(directory), directory }))
  .filter((manifest) => !manifest.private);

/** The packages of this repository that these need, themselves included, each after its own needs. */
export function closureOf(names) {
  const closure = published
    .filter(({ name }) => names.includes(name))
    .flatMap((manifest) => [...closureOf(Object.keys(manifest.dependencies ?? {})), manifest]);
  return [...new Set(closure)];
}
