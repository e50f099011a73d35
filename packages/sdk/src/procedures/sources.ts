// Reads source files as editors save them, which esbuild alone does not.

import { isUtf8 } from 'node:buffer';
import { readFile } from 'node:fs/promises';
import { extname } from 'node:path';
import type { Loader, OnLoadResult, Plugin } from 'esbuild';

const LOADERS = new Map<string, Loader>([
  ...['.ts', '.mts', '.cts'].map((extension) => [extension, 'ts'] as const),
  ...['.js', '.mjs', '.cjs'].map((extension) => [extension, 'js'] as const),
  ['.json', 'json'],
]);

/** Adds to `garbled` the place of the first bad byte in each file that is not UTF-8. */
export function sources(garbled: string[]): Plugin {
  return {
    name: 'sources',
    setup: (bundler) =>
      bundler.onLoad({ filter: /./, namespace: 'file' }, ({ path }) => load(path, garbled)),
  };
}

async function load(path: string, garbled: string[]): Promise<OnLoadResult | undefined> {
  const extension = extname(path);
  const loader = LOADERS.get(extension.toLowerCase());
  if (!loader) return undefined;
  const bytes = await readFile(path);
  const encoding = encodingOf(bytes);
  if (encoding === 'utf-8' && isUtf8(bytes) && LOADERS.has(extension)) return undefined;
  const contents = new TextDecoder(encoding).decode(bytes);
  if (encoding === 'utf-8' && !isUtf8(bytes)) {
    garbled.push(`${path}:${contents.slice(0, contents.indexOf('\uFFFD')).split('\n').length}`);
  }
  return { contents, loader };
}

/** Code begins with an ASCII character, so UTF-16 shows even without its mark. */
function encodingOf([first, second]: Buffer): string {
  if ((first === 0xff && second === 0xfe) || (first && second === 0)) return 'utf-16le';
  return (first === 0xfe && second === 0xff) || (first === 0 && second) ? 'utf-16be' : 'utf-8';
}
