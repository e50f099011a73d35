import { printable, UsageError } from '@psmr/cli';
import type { WatchEvent } from '@psmr/sdk';
import { type Command, InvalidArgumentError } from 'commander';
import { withClient } from '../connection.js';
import { jsonLine, print } from '../output.js';

interface Flags {
  readonly key?: string;
  readonly after?: bigint;
  readonly initial?: boolean;
  readonly json?: boolean;
}

export function addWatchCommand(program: Command): void {
  program
    .command('watch')
    .description('print each change to the keys with a prefix, as it happens')
    .argument('[prefix]')
    .option('--key <key>', 'watch this one key')
    .option('--after <revision>', 'begin after this revision, not now', revision)
    .option('--initial', 'print the present keys first')
    .option('--json', 'print one JSON object for each transaction')
    .action(watch);
}

function revision(text: string): bigint {
  if (/^\d{1,19}$/.test(text.trim()) && BigInt(text) < 2n ** 63n) return BigInt(text);
  throw new InvalidArgumentError('Give a revision as watch or ls --json printed it.');
}

function watch(prefix: string | undefined, flags: Flags, command: Command): Promise<void> {
  const { key, after, initial, json } = flags;
  if (prefix !== undefined && key !== undefined)
    throw new UsageError('give either a prefix or --key');
  if (initial && after !== undefined) throw new UsageError('give either --initial or --after');
  const target = key === undefined ? { prefix: prefix ?? '' } : { key };
  return withClient(command, async (client) => {
    for await (const event of client.watch(target, { after, initial })) {
      await print(json ? jsonLine(event) : linesOf(event));
    }
  });
}

function linesOf({ revision, changes }: WatchEvent): string {
  const lines = changes.map(({ key, value }) =>
    value
      ? `${revision}\tput\t${printable(key)}\t${printable(value)}\n`
      : `${revision}\tdel\t${printable(key)}\n`,
  );
  return lines.join('');
}
