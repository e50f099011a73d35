import { execFile } from 'node:child_process';
import { existsSync } from 'node:fs';
import { mkdir, mkdtemp, readFile, rename, rm } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { promisify } from 'node:util';
import type * as Sdk from '@psmr/sdk';

/** The first release. Every later version must be able to share a cluster with it. */
const RELEASE_COMMIT = '559eaa3c820bb1b253974403f47d87d2e407c0b5';
const STEP_MS_MAX = 300_000;
export const REPOSITORY = fileURLToPath(new URL('../../../..', import.meta.url));

/** The programs and the client library of one built checkout. */
export interface Build {
  readonly replicaBin: string;
  readonly clientBin: string;
  sdk(): Promise<typeof Sdk>;
}

export const currentBuild = buildIn(REPOSITORY);

/** The release, built from the git history at the first call and then kept in `.cache`. */
export async function releasedBuild(): Promise<Build> {
  const cache = join(REPOSITORY, '.cache');
  const checkout = join(cache, `release-${RELEASE_COMMIT.slice(0, 7)}`);
  if (existsSync(checkout)) return buildIn(checkout);
  await mkdir(cache, { recursive: true });
  // The checkout gets its name last, so that a build that was interrupted is never used.
  const draft = await mkdtemp(join(cache, 'draft-'));
  try {
    await extract(RELEASE_COMMIT, draft);
    await compile(draft);
    await rename(draft, checkout);
  } catch (error) {
    // Another process may have finished the same build first.
    if (!existsSync(checkout)) throw error;
  } finally {
    await rm(draft, { recursive: true, force: true });
  }
  return buildIn(checkout);
}

/**
 * What a cluster runs unless it is told otherwise. Set PSMR_LAB_BUILD to `release`, or to the path of
 * a built checkout, to see what a test does on that code.
 */
export async function defaultBuild(): Promise<Build> {
  const chosen = process.env.PSMR_LAB_BUILD;
  if (!chosen) return currentBuild;
  return chosen === 'release' ? releasedBuild() : buildIn(resolve(chosen));
}

function buildIn(checkout: string): Build {
  return {
    replicaBin: join(checkout, 'apps/replica/bin/psmr-replica.js'),
    clientBin: join(checkout, 'apps/client/bin/psmr-client.js'),
    sdk: () => import(pathToFileURL(join(checkout, 'packages/sdk/dist/index.js')).href),
  };
}

async function extract(commit: string, checkout: string): Promise<void> {
  await run(REPOSITORY, 'git', ['cat-file', '-e', commit]).catch((cause: unknown) => {
    const remedy = 'use a clone with the whole history (git fetch --unshallow)';
    throw new Error(`git cannot find the release's commit ${commit}; ${remedy}`, { cause });
  });
  const archive = join(checkout, 'source.tar');
  await run(REPOSITORY, 'git', ['archive', '--output', archive, commit]);
  await run(checkout, 'tar', ['-xf', archive]);
  await rm(archive);
}

/** Uses the checkout's own version of pnpm, and its own lockfile. */
async function compile(checkout: string): Promise<void> {
  const manifest = await readFile(join(checkout, 'package.json'), 'utf8');
  const { packageManager } = JSON.parse(manifest) as { packageManager: string };
  const pnpm = (...args: string[]) => run(checkout, 'npx', ['--yes', packageManager, ...args]);
  await pnpm('install', '--frozen-lockfile', '--prefer-offline');
  await pnpm('--filter', '@psmr/replica...', '--filter', '@psmr/client...', 'run', 'build');
}

async function run(cwd: string, command: string, args: readonly string[]): Promise<void> {
  try {
    await promisify(execFile)(command, args, { cwd, timeout: STEP_MS_MAX });
  } catch (error) {
    // pnpm and tsc explain their failures on standard output.
    const { message, stdout } = error as Error & { stdout: string };
    throw new Error(`${message}${stdout}`);
  }
}
