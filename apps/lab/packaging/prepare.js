// Builds the two programs when npm installs this repository from git.
//
// npm has then installed the root's dependencies in a clone of its own, and knows nothing of the
// workspace. Worker threads load files by URL, so the packages cannot be bundled into one: they are
// shipped as real modules in apps/node_modules, where the programs find them.

import { execFileSync } from 'node:child_process';
import { cpSync, existsSync, mkdirSync, rmSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { closureOf, PROGRAMS, root } from './workspace.js';

const byPnpm = process.env.npm_config_user_agent?.startsWith('pnpm/');
if (!byPnpm && !existsSync(join(root, 'node_modules/.pnpm'))) prepare();

function prepare() {
  const tsc = join(root, 'node_modules/typescript/bin/tsc');
  const linked = join(root, 'node_modules');
  const shipped = join(root, 'apps/node_modules');
  const packages = closureOf(PROGRAMS);
  for (const modules of [linked, shipped]) {
    rmSync(join(modules, '@psmr'), { recursive: true, force: true });
    mkdirSync(join(modules, '@psmr'), { recursive: true });
  }
  for (const { name, directory } of packages) {
    symlinkSync(directory, join(linked, name), 'junction');
    execFileSync(process.execPath, [tsc], { cwd: directory, stdio: 'inherit' });
  }
  for (const { name, directory, files } of packages.filter(({ bin }) => !bin)) {
    for (const entry of ['package.json', ...files]) {
      cpSync(join(directory, entry), join(shipped, name, entry), { recursive: true });
    }
  }
}
