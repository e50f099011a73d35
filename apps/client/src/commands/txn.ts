import { PsmrError } from '@psmr/core';
import type { Command } from 'commander';
import { withClient } from '../connection.js';
import { jsonLine, print } from '../output.js';

const EXAMPLE = `
Example file:
  {
    "conditions": [{ "key": "alice", "atLeast": 10 }],
    "commands": [
      { "op": "incr", "key": "alice", "by": -10 },
      { "op": "incr", "key": "bob", "by": 10 }
    ],
    "otherwise": [{ "op": "get", "key": "alice" }]
  }`;

export function addTxnCommand(program: Command): void {
  program
    .command('txn')
    .description('run a transaction and print its results; exit 1 if a condition fails')
    .argument('<file>', 'JSON; - is standard input')
    .addHelpText('after', EXAMPLE)
    .action(txn);
}

async function txn(file: string, _: object, command: Command): Promise<void> {
  // Loading zod would slow every other command.
  const { readTransaction } = await import('./txn-file.js');
  const transaction = await readTransaction(file);
  const result = await withClient(command, (client) => client.txn(transaction));
  await print(jsonLine(result));
  if (result.succeeded) return;
  const effect = transaction.otherwise?.length ? '"otherwise" ran instead' : 'nothing was changed';
  throw new PsmrError('CONDITION_FAILED', `a condition did not hold; ${effect}`);
}
