import { createRequire } from 'node:module';
import { runProgram } from '@psmr/cli';
import { isolateLookups } from '@psmr/sdk';
import { Command } from 'commander';
import { addAdminCommands } from './commands/admin.js';
import { addBackupCommand } from './commands/backup.js';
import { addBenchCommand } from './commands/bench.js';
import { addKeyCommands } from './commands/keys.js';
import { addLockCommand } from './commands/lock.js';
import { addLsCommand } from './commands/ls.js';
import { addProcedureCommands } from './commands/procedures.js';
import { addStatusCommand } from './commands/status.js';
import { addTopCommand } from './commands/top.js';
import { addTxnCommand } from './commands/txn.js';
import { addWatchCommand } from './commands/watch.js';
import { addConnectionOptions } from './connection.js';

const { version } = createRequire(import.meta.url)('../package.json') as { version: string };

const EXAMPLES = `
Each option is also read from PSMR_<NAME>, such as PSMR_CLUSTER.

Examples:
  psmr-client put greeting hello --ttl 10m
  psmr-client get greeting --cluster db1:7400,db2:7400
  psmr-client watch config/
  psmr-client lock nightly -- ./report.sh
  psmr-client status --watch
  psmr-client bench --seconds 10 --reads 0.5`;

const program = new Command('psmr-client')
  .description('Reads, writes, manages and measures a psmr cluster.')
  .version(version)
  .configureHelp({ showGlobalOptions: true })
  .addHelpText('after', EXAMPLES);

addConnectionOptions(program);
addKeyCommands(program);
addLsCommand(program);
addTxnCommand(program);
addWatchCommand(program);
addLockCommand(program);
addProcedureCommands(program);
addTopCommand(program);
addStatusCommand(program);
addAdminCommands(program);
addBackupCommand(program);
addBenchCommand(program);

// Node cannot exit while one of its own threads waits for a name to resolve.
isolateLookups();
await runProgram(program);
