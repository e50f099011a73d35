import { stat } from 'node:fs/promises';
import { isBuiltin } from 'node:module';
import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { InputError } from '@psmr/core';
import { BUNDLE_HEADER } from '@psmr/kvstore/commands';
import { type BuildFailure, type BuildOptions, build, type Plugin } from 'esbuild';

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

/** Compiles a procedures file and its imports into the text that `deploy` sends. It checks no types. */
export async function bundleProcedures(file: string | URL): Promise<string> {
  const path = file instanceof URL ? fileURLToPath(file) : resolve(file);
  if (!(await stat(path).catch(() => undefined))?.isFile()) {
    throw new InputError(
      'BAD_FILE',
      `there is no file ${path}; give the path of a procedures file`,
    );
  }
  try {
    const bundle = await compile(path);
    return NAMED_AFTER_PATH.test(bundle) ? await compile(path, WITHOUT_PATHS) : bundle;
  } catch (error) {
    const [first, ...others] = (error as Partial<BuildFailure>).errors ?? [];
    if (!first) throw error;
    const { location: at, text } = first;
    const place = at ? `${at.file}:${at.line}:${at.column + 1}` : path;
    const more = others.length > 0 ? ` (and ${others.length} more)` : '';
    throw new InputError('BAD_PROCEDURES', `${place}: ${text.replace(/\s+/g, ' ')}${more}`);
  }
}

async function compile(path: string, options?: BuildOptions): Promise<string> {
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
    plugins: [imports],
    logLevel: 'silent',
    ...options,
    write: false,
  });
  return outputFiles[0]!.text;
}
