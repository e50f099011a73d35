import { existsSync, readdirSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { runProgram, UsageError } from '@psmr/cli';
import { Command, Option } from 'commander';
import { REPOSITORY } from '../local/builds.js';
import { breaksBetween, readReports, reportsOf, staleReports, writeReports } from './reports.js';

const CURRENT = join(REPOSITORY, 'docs/api/current');
const RELEASES = join(REPOSITORY, 'docs/api/releases');

interface Options {
  readonly check?: boolean;
  readonly release?: string;
  readonly checkout?: string;
}

function run({ check, release, checkout }: Options): void {
  const reports = reportsOf(resolve(checkout ?? REPOSITORY));
  if (release !== undefined) {
    const directory = join(RELEASES, release);
    if (existsSync(directory)) throw new UsageError(`${release} is pinned already, and stays so`);
    writeReports(directory, reports);
    return;
  }

  const problems: string[] = [];
  if (check) {
    const stale = staleReports(readReports(CURRENT), reports);
    problems.push(...stale.map((name) => `docs/api/current/${name} is stale; run pnpm surface`));
  } else {
    writeReports(CURRENT, reports);
  }
  const versions = readdirSync(RELEASES);
  for (const version of versions) {
    const breaks = breaksBetween(readReports(join(RELEASES, version)), reports);
    problems.push(...breaks.map((line) => `breaks ${version}: ${line}`));
  }
  console.log(
    problems.join('\n') || `${reports.size} reports, and no break of ${versions.join(', ')}`,
  );
  if (problems.length > 0) process.exitCode = 1;
}

await runProgram(
  new Command('pnpm surface')
    .description(
      'Writes the public types, commands and flags to docs/api, and lists what breaks a release.',
    )
    .option('--check', 'write nothing, and fail if a report is stale')
    .addOption(
      new Option('--release <version>', 'pin the surface as that of a release').conflicts('check'),
    )
    .option('--checkout <dir>', 'read this built checkout, and not the present one')
    .action(run),
);
