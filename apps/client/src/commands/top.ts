import { setTimeout as sleep } from 'node:timers/promises';
import { integer, printable } from '@psmr/cli';
import type { Contention } from '@psmr/sdk';
import type { Command } from 'commander';
import { withClient } from '../connection.js';
import { jsonLine, print } from '../output.js';

/** A little over the leader's window, so that each report is of a new one. */
const REFRESH_MS = 1050;
const CLEAR_SCREEN = '\x1b[H\x1b[J';
const ROWS_MAX = 8;

export function addTopCommand(program: Command): void {
  program
    .command('top')
    .description(
      'show, each second, the keys, prefixes and procedures that make others wait (admin token)',
    )
    .option('--count <n>', 'stop after this many reports', integer(1))
    .option('--json', 'print one line of JSON for each report')
    .addHelpText(
      'after',
      '\nExample:\n  psmr-client top --count 5 --admin-token-file data/admin-token',
    )
    .action(top);
}

async function top(
  { count = Infinity, json }: { count?: number; json?: boolean },
  command: Command,
): Promise<void> {
  const separator = process.stdout.isTTY ? CLEAR_SCREEN : '';
  await withClient(
    command,
    async (client) => {
      await client.execute({ op: 'top' });
      for (let left = count; left > 0; left--) {
        await sleep(REFRESH_MS);
        const contention = await client.execute({ op: 'top' });
        await print(json ? jsonLine(contention) : `${separator}${render(contention)}\n`);
      }
    },
    'admin',
  );
}

function render({ commands, waited, keys, prefixes, procedures }: Contention): string {
  const share = (count: number): string => `${((100 * count) / commands).toFixed(1)}%`;
  if (commands === 0) return 'no commands ran in the last second\n';
  const section = (kind: string, rows: Contention['keys']): string[] =>
    rows.slice(0, ROWS_MAX).map(({ name, waits }) => {
      const shown = kind === 'prefix' && name === '' ? '(every key)' : printable(name);
      return `${share(waits).padStart(7)}  ${kind.padEnd(9)}  ${shown}`;
    });
  const rows = [
    ...section('key', keys),
    ...section('prefix', prefixes),
    ...section('procedure', procedures),
  ];
  const heading = rows.length > 0 ? [' WAITED  FOR'] : [];
  return [
    `${share(waited)} of ${commands} sampled commands had to wait`,
    ...heading,
    ...rows,
    '',
  ].join('\n');
}
