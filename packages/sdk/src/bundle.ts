import { stat } from 'node:fs/promises';
import { isBuiltin } from 'node:module';
import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { InputError } from '@psmr/core';
import { BUNDLE_HEADER } from '@psmr/kvstore/commands';
import { type BuildFailure, build, type Plugin } from 'esbuild';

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
    const { outputFiles } = await build({
      entryPoints: [path],
      bundle: true,
      write: false,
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
    });
    return outputFiles[0]!.text;
  } catch (error) {
    const [first, ...others] = (error as Partial<BuildFailure>).errors ?? [];
    if (!first) throw error;
    const { location: at, text } = first;
    const place = at ? `${at.file}:${at.line}:${at.column + 1}` : path;
    const more = others.length > 0 ? ` (and ${others.length} more)` : '';
    throw new InputError('BAD_PROCEDURES', `${place}: ${text.replace(/\s+/g, ' ')}${more}`);
  }
}
