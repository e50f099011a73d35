import { createRequire } from 'node:module';
import { addressList, integer, runProgram, size } from '@psmr/cli';
import { limits } from '@psmr/core';
import { Command } from 'commander';
import { addFounding, clusterName, peerList, replicaId } from './founding.js';
import { addSettings } from './settings.js';

const { version } = createRequire(import.meta.url)('../package.json') as { version: string };
const directories = () => import('./directories.js');
const mending = () => import('./mending.js');
const examples = (...lines: string[]): string =>
  `\nExamples:\n${lines.map((line) => `  psmr-replica ${line}`).join('\n')}`;
const FOUNDING = '--data data/1 --id 1 --peers 1=a:7400,2=b:7400,3=c:7400 --cluster-name shop';

const program = new Command('psmr-replica')
  .description(
    'Runs a replica of the psmr key-value store. Each option is also read from PSMR_<NAME>.',
  )
  .version(version)
  .addHelpText('after', examples('cluster', `init ${FOUNDING}`, 'start --data data/1 --workers 8'));

addSettings(
  program
    .command('cluster')
    .description('run a cluster of child processes on loopback')
    .option('--size <n>', 'how many replicas (default: 3)', integer(1, limits.membersMax))
    .option('--data <dir>', 'replica i keeps its data in DIR/i (default: a temporary directory)')
    .option(
      '--base-port <port>',
      'replica i listens on this plus i (default: 7400)',
      integer(0, 65_534),
    ),
  'listen',
)
  .addHelpText('after', examples('cluster --data data', 'cluster --size 5 --scheduler cbase'))
  .action(async (options) => (await import('./cluster.js')).cluster(options));

addFounding(program.command('init').description('make the data directory of a founding replica'))
  .addHelpText('after', examples(`init ${FOUNDING}`))
  .action(async (options) => (await directories()).init(options));

addSettings(
  program
    .command('start')
    .description('run one replica')
    .option('--data <dir>', 'its data directory'),
)
  .addHelpText('after', examples('start --data data/1', 'start --config /etc/psmr/config.json'))
  .action(async (options) => (await import('./start.js')).start(options));

program
  .command('join')
  .description('make the data directory of a replica that "psmr-client member add" has added')
  .requiredOption('--data <dir>', 'the data directory to make')
  .requiredOption('--id <n>', "this replica's id", replicaId)
  .requiredOption('--cluster <addresses>', 'HOST:PORT of any running replicas', addressList)
  .option('--cluster-name <name>', 'refuse to join a cluster of another name', clusterName)
  .option('--token-file <file>', 'the client token (or PSMR_TOKEN)')
  .option('--tls-ca <file>', 'connect with TLS, trusting this authority')
  .addHelpText('after', examples('join --data data/4 --id 4 --cluster a:7400,b:7400'))
  .action(async (options) => (await directories()).join(options));

addFounding(
  program
    .command('restore')
    .description('like init, for a new cluster that starts from a backup')
    .argument('<file>', 'made by "psmr-client backup"; every replica must use the same one'),
)
  .option('--max-memory <size>', 'as the replica will have it', size)
  .addHelpText('after', examples(`restore shop.backup ${FOUNDING}`))
  .action(async (file, options) => (await import('./restore.js')).restore(file, options));

program
  .command('inspect')
  .description("check a stopped replica's log and snapshot, and print what they hold as JSON")
  .requiredOption('--data <dir>', 'its data directory')
  .addHelpText('after', examples('inspect --data data/1'))
  .action(async (options) => (await directories()).inspect(options));

program
  .command('repair')
  .description("set a stopped replica's log and snapshot aside, so that it refills from its peers")
  .requiredOption('--data <dir>', 'its data directory')
  .addHelpText('after', examples('repair --data data/1'))
  .action(async (options) => (await mending()).repair(options));

program
  .command('readdress')
  .description("tell a stopped replica's directory where the members have moved")
  .requiredOption('--data <dir>', 'its data directory')
  .requiredOption('--peers <list>', 'every member, as 1=HOST:PORT,2=HOST:PORT,…', peerList)
  .option('--force', 'take the list though this replica, having been behind, knows other members')
  .addHelpText('after', examples('readdress --data data/1 --peers 1=x:7400,2=y:7400,3=z:7400'))
  .action(async (options) => (await mending()).readdress(options));

program
  .command('salvage')
  .description("make a backup from a stopped replica's directory, when a majority is lost for good")
  .argument('<file>', 'must not exist yet')
  .requiredOption('--data <dir>', 'its data directory')
  .option('--max-memory <size>', 'as the replica had it', size)
  .option('--skip-call <slot:offset,...>', 'as for start')
  .option('--accept-diverged', 'go on though the replica had stopped as DIVERGED')
  .addHelpText('after', examples('salvage shop.backup --data data/1'))
  .action(async (file, options) => (await import('./salvage.js')).salvage(file, options));

await runProgram(program);
