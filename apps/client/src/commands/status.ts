import { setTimeout } from 'node:timers/promises';
import { printable } from '@psmr/cli';
import { type Client, type ClusterStatus, type ReplicaStatus, RequestError } from '@psmr/sdk';
import type { Command } from 'commander';
import { withClient } from '../connection.js';
import { jsonLine, print, table } from '../output.js';

const WATCH_INTERVAL_MS = 1000;
const OUTAGES = ['UNREACHABLE', 'TIMEOUT', 'TOO_MANY_CLIENTS'];
const CLEAR_SCREEN = '\x1b[H\x1b[J';

type Format = (status: ClusterStatus) => string;

export function addStatusCommand(program: Command): void {
  program
    .command('status')
    .description("show each replica's role, position, digest and alerts")
    .option('--json', 'print one line of JSON')
    .option('--watch', 'refresh every second, until Ctrl-C')
    .action(({ json, watch }: { json?: boolean; watch?: boolean }, command: Command) =>
      withClient(command, async (client) => {
        const format = json ? jsonLine : statusTable;
        if (watch) await watchStatus(client, format);
        else await print(format(await client.status()));
      }),
    );
}

function statusTable({ replicas }: ClusterStatus): string {
  const rows = replicas.map(({ id, address, role, commitIndex, appliedIndex, keys, digest }) =>
    [id, address, role, commitIndex, appliedIndex, keys, digest].map((cell) => String(cell ?? '-')),
  );
  const heading = ['ID', 'ADDRESS', 'ROLE', 'COMMITTED', 'APPLIED', 'KEYS', 'DIGEST'];
  const notes = replicas.flatMap((replica) =>
    notesOn(replica, replicas).map((note) => `replica ${replica.id}: ${printable(note)}\n`),
  );
  return table([heading, ...rows]) + notes.join('');
}

/** A healthy cluster has none, so that its status is the table alone. */
function notesOn(replica: ReplicaStatus, all: readonly ReplicaStatus[]): string[] {
  const notes = replica.alerts.map(({ code, message }) => `${code}: ${message}`);
  if (replica.error) notes.push(replica.error);
  const offered = replica.levelMax ?? 1;
  if (replica.role !== 'unreachable' && all.some(({ levelMax }) => (levelMax ?? 1) > offered)) {
    notes.push(`holds the cluster at level ${offered}; upgrade it, and leave out --max-level`);
  }
  return notes;
}

/** An outage is just what a watcher wants to see, so only a refusal ends the watch. */
async function watchStatus(client: Client, format: Format): Promise<never> {
  process.once('SIGINT', () => process.exit(0));
  const lead = format === jsonLine ? '' : process.stdout.isTTY ? CLEAR_SCREEN : '\n';
  for (;;) {
    try {
      await print(lead + format(await client.status()));
    } catch (error) {
      const outage = error instanceof RequestError && OUTAGES.includes(error.code);
      if (!outage) throw error;
      await print(lead);
      console.error(printable(error.message));
    }
    await setTimeout(WATCH_INTERVAL_MS);
  }
}
