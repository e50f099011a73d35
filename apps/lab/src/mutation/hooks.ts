// Module hooks that load the Paxos tests without Vitest's runner, and give everyone the subject.

import { readFile } from 'node:fs/promises';
import type { LoadHook, ResolveHook } from 'node:module';
import { transform } from 'esbuild';

const TESTS = '/packages/paxos/test/';

export const resolve: ResolveHook = (specifier, context, next) => {
  const inTests = context.parentURL?.includes(TESTS);
  const own = (file: string) => next(new URL(file, import.meta.url).href, context);
  if (specifier === '@psmr/paxos') return own('subject.js');
  if (!inTests) return next(specifier, context);
  if (specifier === '../src/index.js') return own('subject.js');
  if (specifier === 'vitest') return own('collector.js');
  return next(specifier.replace(/^(\..*)\.js$/, '$1.ts'), context);
};

export const load: LoadHook = async (url, context, next) => {
  if (!url.includes(TESTS)) return next(url, context);
  const { code } = await transform(await readFile(new URL(url), 'utf8'), { loader: 'ts' });
  return { format: 'module', source: code, shortCircuit: true };
};
