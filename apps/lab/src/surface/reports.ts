import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { commandBreaks } from './command-breaks.js';
import { publishedIn } from './packages.js';
import { typeBreaks } from './type-breaks.js';
import { typeReports } from './type-report.js';

const PRINT_COMMANDS = fileURLToPath(new URL('print-commands.js', import.meta.url));
const PRINT_MS_MAX = 60_000;

/** The text of each report by its file name: `.d.ts` for an entry, and `.json` for a program. */
export type Reports = ReadonlyMap<string, string>;

export function reportsOf(checkout: string): Reports {
  const { entries, programs } = publishedIn(checkout);
  const reports = typeReports(entries);
  for (const [name, script] of programs) {
    const options = { encoding: 'utf8', timeout: PRINT_MS_MAX } as const;
    reports.set(`${name}.json`, execFileSync(process.execPath, [PRINT_COMMANDS, script], options));
  }
  return reports;
}

export function readReports(directory: string): Reports {
  const names = existsSync(directory) ? readdirSync(directory) : [];
  return new Map(
    names
      .filter((name) => /\.(d\.ts|json)$/.test(name))
      .map((name) => [name, readFileSync(join(directory, name), 'utf8')]),
  );
}

export function writeReports(directory: string, reports: Reports): void {
  mkdirSync(directory, { recursive: true });
  for (const name of readReports(directory).keys()) rmSync(join(directory, name));
  for (const [name, text] of reports) writeFileSync(join(directory, name), text);
}

/** The names of the reports that differ, or that only one side has. */
export function staleReports(stored: Reports, fresh: Reports): string[] {
  const names = new Set([...stored.keys(), ...fresh.keys()]);
  return [...names].filter((name) => stored.get(name) !== fresh.get(name));
}

export function breaksBetween(released: Reports, current: Reports): string[] {
  const only = (reports: Reports, ending: string) =>
    new Map([...reports].filter(([name]) => name.endsWith(ending)));
  return [
    ...typeBreaks(only(released, '.d.ts'), only(current, '.d.ts')),
    ...[...only(released, '.json')].flatMap(([name, text]) =>
      commandBreaks(JSON.parse(text), JSON.parse(current.get(name) ?? '{}')),
    ),
  ];
}
