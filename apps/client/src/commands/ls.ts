import { integer, printable, UsageError } from '@psmr/cli';
import type { RangeEntry } from '@psmr/sdk';
import type { Command } from 'commander';
import { withClient } from '../connection.js';
import { jsonLine, print } from '../output.js';

interface Flags {
  readonly from?: string;
  readonly to?: string;
  readonly reverse?: boolean;
  readonly limit?: number;
  readonly values?: boolean;
  readonly json?: boolean;
}

export function addLsCommand(program: Command): void {
  program
    .command('ls')
    .description('list keys in byte order, escaped')
    .argument('[prefix]')
    .option('--from <key>', 'begin at this key')
    .option('--to <key>', 'end before this key')
    .option('--reverse', 'list from the highest key down')
    .option('--limit <n>', 'list at most this many', integer(1))
    .option('--values', 'print each value after a tab')
    .option('--json', 'print one JSON object a line, with the revision')
    .action(ls);
}

function ls(prefix: string | undefined, flags: Flags, command: Command): Promise<void> {
  const { from, to, reverse, limit, values } = flags;
  if (prefix !== undefined && (from !== undefined || to !== undefined)) {
    throw new UsageError('give either a prefix, or --from and --to');
  }
  if (from !== undefined && to !== undefined && Buffer.from(from).compare(Buffer.from(to)) > 0) {
    throw new UsageError('--from is after --to; swap them, and add --reverse to go backwards');
  }
  const range = prefix === undefined ? { from, to } : { prefix };
  return withClient(command, async (client) => {
    for await (const entry of client.range(range, { reverse, limit, keysOnly: !values })) {
      await print(lineOf(entry, flags));
    }
  });
}

function lineOf({ key, value, revision }: RangeEntry, { values, json }: Flags): string {
  if (json) return jsonLine(values ? { key, value, revision } : { key, revision });
  return values ? `${printable(key)}\t${printable(value)}\n` : `${printable(key)}\n`;
}
