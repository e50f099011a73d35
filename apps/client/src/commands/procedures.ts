import { printable, readText, UsageError } from '@psmr/cli';
import { InputError } from '@psmr/core';
import { checkJsonNumbers } from '@psmr/kvstore/commands';
import type { Command } from 'commander';
import { withClient } from '../connection.js';
import { jsonLine, print } from '../output.js';

interface ModuleOption {
  readonly module?: string;
}

export function addProcedureCommands(program: Command): void {
  program
    .command('deploy')
    .description('replace one module with the procedures of a file (admin token)')
    .argument('<file>', 'TypeScript or JavaScript; it is bundled with its imports')
    .option('--module <name>', 'the module to replace (default: the unnamed one)')
    .addHelpText(
      'after',
      '\nProcedures are trusted code: they run in the replicas, with no sandbox.',
    )
    .action(deploy);
  program
    .command('undeploy')
    .description('remove one module (admin token)')
    .option('--module <name>', 'the module to remove (default: the unnamed one)')
    .action((options: ModuleOption, command: Command) =>
      withClient(command, (client) => client.undeploy(options), 'admin'),
    );
  program
    .command('procedures')
    .description('list the procedures, each with its module and that version')
    .option('--json', 'print one line of JSON')
    .action(list);
  program
    .command('call')
    .description('run a procedure and print its result as JSON')
    .argument('<name>', 'an export of the deployed file')
    .argument('[json]', 'its arguments; - is standard input')
    .addHelpText(
      'after',
      `\nExample:\n  psmr-client call transfer '{"from":"alice","to":"bob","amount":10}'`,
    )
    .action(call);
}

async function deploy(file: string, options: ModuleOption, command: Command): Promise<void> {
  const {
    version,
    procedures,
    warnings = [],
  } = await withClient(command, (client) => client.deploy(file, options), 'admin');
  for (const warning of warnings) process.stderr.write(`warning: ${printable(warning)}\n`);
  await print(`deployed ${version}: ${printable(procedures.join(', '))}\n`);
}

async function list({ json }: { json?: boolean }, command: Command): Promise<void> {
  const modules = await withClient(command, (client) => client.procedures());
  if (json) return print(jsonLine(modules));
  const rows = modules.flatMap(({ module, version, metered, procedures }) =>
    procedures.map(
      (name) =>
        [
          printable(name),
          module || '-',
          metered ? version : `${version} (no fuel; deploy it again)`,
        ] as const,
    ),
  );
  const widthOf = (column: number): number => Math.max(...rows.map((row) => row[column]!.length));
  const [names, homes] = [widthOf(0), widthOf(1)];
  await print(
    rows
      .map(([name, home, version]) => `${name.padEnd(names)}  ${home.padEnd(homes)}  ${version}\n`)
      .join(''),
  );
}

async function call(
  name: string,
  json: string | undefined,
  _: object,
  command: Command,
): Promise<void> {
  const args = json === undefined ? undefined : parse(json === '-' ? await readText(json) : json);
  await print(jsonLine(await withClient(command, (client) => client.call(name, args))));
}

function parse(json: string): unknown {
  try {
    checkJsonNumbers(json);
    return JSON.parse(json);
  } catch (error) {
    if (error instanceof InputError) throw new UsageError(error.message);
    const cause = printable((error as Error).message);
    throw new UsageError(
      `the arguments are not JSON (${cause}); write them like '{"key":"value"}'`,
    );
  }
}
