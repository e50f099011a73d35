import { setTimeout as sleep } from 'node:timers/promises';
import { printable, writeBackup } from '@psmr/cli';
import { PsmrError } from '@psmr/core';
import { Client } from '@psmr/sdk';
import type { Command } from 'commander';
import { connectionOf } from '../connection.js';
import { print } from '../output.js';

/** The snapshot behind a backup takes as long as the state is large, so --timeout cannot bound it. */
const SNAPSHOT_MS_MAX = 6 * 3_600_000;
const PROBE_EVERY_MS = 1000;

export function addBackupCommand(program: Command): void {
  program
    .command('backup')
    .description('copy the state to a file, for psmr-replica restore (admin token)')
    .argument('<file>', 'must not exist yet')
    .action(backUp);
}

async function backUp(path: string, _: object, command: Command): Promise<void> {
  const connection = await connectionOf(command, 'admin');
  const copier = new Client({ ...connection, timeoutMs: SNAPSHOT_MS_MAX });
  const prober = new Client(connection);
  let cause: unknown;
  // Failing the copy, rather than ending the process, lets the partial file be removed.
  const giveUp = (error: unknown): void => {
    cause ??= error;
    copier.destroy();
  };
  for (const signal of ['SIGINT', 'SIGTERM']) {
    process.once(signal, () => giveUp(new PsmrError('STOPPED', `stopped; ${path} was not made`)));
  }
  try {
    const { slot, keys, digest } = await writeBackup(path, () => {
      probe(prober).catch(giveUp);
      return copier.backup();
    });
    await print(`saved ${keys} keys, digest ${digest}, at slot ${slot} in ${printable(path)}\n`);
  } catch (error) {
    throw cause ?? error;
  } finally {
    copier.destroy();
    prober.destroy();
  }
}

/** Rejects once no leader has answered for --timeout. */
async function probe(client: Client): Promise<never> {
  for (;;) {
    await client.connect();
    await sleep(PROBE_EVERY_MS);
  }
}
