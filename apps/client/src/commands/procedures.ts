import { printable, readText, UsageError } from '@psmr/cli';
import type { Command } from 'commander';
import { withClient } from '../connection.js';
import { jsonLine, print } from '../output.js';

export function addProcedureCommands(program: Command): void {
  program
    .command('deploy')
    .description('replace all procedures with those of a file (admin token)')
    .argument('<file>', 'TypeScript or JavaScript; it is bundled with its imports')
    .addHelpText(
      'after',
      '\nProcedures are trusted code: they run in the replicas, with no sandbox.',
    )
    .action(deploy);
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

async function deploy(file: string, _: object, command: Command): Promise<void> {
  const { version, procedures } = await withClient(
    command,
    (client) => client.deploy(file),
    'admin',
  );
  await print(`deployed ${version}: ${printable(procedures.join(', '))}\n`);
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
    return JSON.parse(json);
  } catch (error) {
    const cause = printable((error as Error).message);
    throw new UsageError(
      `the arguments are not JSON (${cause}); write them like '{"key":"value"}'`,
    );
  }
}
