import { execFile } from 'node:child_process';
import { mkdtemp, readFile, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { onTestFinished } from 'vitest';
import { pathOf } from './processes.js';

/** Runs what this package's script of that name runs, and resolves with the lines it printed. */
export async function runExample(name, args = [], env = {}) {
  const { scripts } = JSON.parse(await readFile(pathOf('../package.json'), 'utf8'));
  const [, file] = scripts[name].split(' ');
  const options = { cwd: pathOf('..'), env: { ...process.env, ...env }, timeout: 50_000 };
  const { stdout } = await promisify(execFile)(process.execPath, [file, ...args], options);
  return stdout.trim().split('\n');
}

export async function temporaryFolder() {
  const folder = await mkdtemp(join(tmpdir(), 'psmr-example-'));
  onTestFinished(() => rm(folder, { recursive: true }));
  return folder;
}
