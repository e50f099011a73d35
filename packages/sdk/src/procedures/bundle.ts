import { realpath, stat } from 'node:fs/promises';
import { isBuiltin } from 'node:module';
import { dirname, join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { InputError } from '@psmr/core';
import { BUNDLE_HEADER, storeLimits } from '@psmr/kvstore/commands';
import { type BuildFailure, type BuildOptions, build, type Plugin } from 'esbuild';
import { sources } from './sources.js';

const OWN_FILE = /(?:^|\/)dist\/procedures\/procedure\.js$/;

/** esbuild wraps a module that is CommonJS, or loaded lazily, in a function named after its path. */
const NAMED_AFTER_PATH = /\b__(commonJS|esm)\d*\(\{"/;
/**
 * A bundle's version is its hash, so paths must not be in it. These options take them out, but would
 * change the version of every bundle, so only one that holds paths gets them.
 */
const WITHOUT_PATHS: BuildOptions = {
  minifyIdentifiers: true,
  keepNames: true,
  // By default, licence comments are gathered under the paths of their files.
  legalComments: 'inline',
};

const imports: Plugin = {
  name: 'psmr',
  setup(bundler) {
    const path = fileURLToPath(new URL('./procedure.js', import.meta.url));
    bundler.onResolve({ filter: /^@psmr\/sdk$/ }, () => ({ path }));
    bundler.onResolve({ filter: /^[^.]/ }, ({ path: name, kind }) => {
      if (kind === 'entry-point' || !isBuiltin(name)) return undefined;
      const text = `a procedure cannot use Node's ${name}, because every replica must compute the same; remove the import`;
      return { errors: [{ text }] };
    });
  },
};

/**
 * Compiles a procedures file and its imports into the text that `deploy` sends. It checks no types. With
 * `sourceMap`, errors and warnings give the lines of your files. That does not change the version.
 */
export async function bundleProcedures(
  file: string | URL,
  options?: { readonly sourceMap?: boolean },
): Promise<string> {
  const path = file instanceof URL ? fileURLToPath(file) : resolve(file);
  if (!(await stat(path).catch(() => undefined))?.isFile()) {
    throw new InputError(
      'BAD_FILE',
      `there is no file ${path}; give the path of a procedures file`,
    );
  }
  try {
    const first = await compile(path);
    const { text, map } = NAMED_AFTER_PATH.test(first.text)
      ? await compile(path, WITHOUT_PATHS)
      : first;
    const mapped = options?.sourceMap ? text + commentWith(map) : text;
    return Buffer.byteLength(mapped) <= storeLimits.bundleBytesMax ? mapped : text;
  } catch (error) {
    const [first, ...others] = (error as Partial<BuildFailure>).errors ?? [];
    if (!first) throw error;
    const { location: at, text } = first;
    const place = at ? `${at.file}:${at.line}:${at.column + 1}` : path;
    const more = others.length > 0 ? ` (and ${others.length} more)` : '';
    throw new InputError('BAD_PROCEDURES', `${place}: ${text.replace(/\s+/g, ' ')}${more}`);
  }
}

async function compile(
  path: string,
  options?: BuildOptions,
): Promise<{ text: string; map: string }> {
  const garbled: string[] = [];
  const { outputFiles } = await build({
    entryPoints: [path],
    bundle: true,
    format: 'cjs',
    platform: 'neutral',
    mainFields: ['module', 'main'],
    target: 'es2022',
    // Replicas refuse these. Rewritten, they use `Promise`, which fails only a call that reaches it.
    supported: {
      'async-await': false,
      'async-generator': false,
      'for-await': false,
      'dynamic-import': false,
    },
    // This drops the comments that name source paths, so the version is the same from any folder.
    minifyWhitespace: true,
    banner: { js: BUNDLE_HEADER },
    // Libraries ask this before they leave out their checks for developers.
    define: { 'process.env.NODE_ENV': '"production"' },
    sourcemap: 'external',
    sourcesContent: false,
    // Nothing is written. The map's paths start from this folder.
    outfile: join(dirname(await realpath(path)), 'bundle.out.js'),
    plugins: [imports, sources(garbled)],
    logLevel: 'silent',
    ...options,
    write: false,
  });
  const [map, text] = ['.map', '.js'].map(
    (end) => outputFiles.find(({ path }) => path.endsWith(end))!.text,
  ) as [string, string];
  // A bad byte in a comment does no harm.
  if (garbled.length > 0 && /\\uFFFD|\uFFFD/i.test(text)) {
    throw new InputError(
      'BAD_PROCEDURES',
      `${garbled[0]}: the file is not UTF-8; save it as UTF-8`,
    );
  }
  return { text, map };
}

/** Libraries are all one source, since their paths are this machine's and their lines are not shown. */
function commentWith(json: string): string {
  const map = JSON.parse(json) as { sources: string[] };
  map.sources = map.sources.map((path) =>
    path.includes('node_modules/') || OWN_FILE.test(path) ? 'node_modules/' : path,
  );
  return `//# sourceMappingURL=data:application/json;base64,${Buffer.from(JSON.stringify(map)).toString('base64')}\n`;
}
