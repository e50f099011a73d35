import { PsmrError } from '@psmr/core';
import { type Command, CommanderError, type Option } from 'commander';
import { escapeControls } from './printable.js';

const MESSAGE_LENGTH_MAX = 2000;

/** The command line is wrong. The program exits with 2. */
export class UsageError extends PsmrError {
  constructor(message: string) {
    super('USAGE', message);
  }
}

/**
 * Parses the command line and runs its action. When the action settles, output is flushed and the
 * process ends: with `process.exitCode` if it returned, 2 for wrong usage, and 1 for other errors.
 * An action that serves must therefore wait for as long as it serves.
 */
export async function runProgram(program: Command): Promise<void> {
  const fail = (error: unknown): Promise<void> => exit(report(program, error));
  process.on('uncaughtException', fail);
  process.stdout.on('error', (error: NodeJS.ErrnoException) => {
    // A reader that has seen enough, such as `head`, is no failure.
    if (error.code !== 'EPIPE') process.exitCode = report(program, error);
    process.exit();
  });
  // Losing the reader of the logs is no reason to stop work.
  process.stderr.on('error', () => {});
  prepare(program, program.name());
  await program.parseAsync().then(() => exit(Number(process.exitCode ?? 0)), fail);
}

function prepare(command: Command, path: string): void {
  command.exitOverride();
  command.showSuggestionAfterError();
  command.configureOutput({
    outputError(text) {
      const cause = text.trim().replace(/^error: /, '');
      const line = cause.replace('\n(Did', ' (did').replace(/\.$/, '');
      printError(path.split(' ')[0]!, `${line}; see ${path} --help`);
    },
  });
  for (const option of command.options) readFromEnvironment(command, option);
  for (const child of command.commands) prepare(child, `${path} ${child.name()}`);
}

function readFromEnvironment(command: Command, option: Option): void {
  if (!option.long || option.long === '--version' || option.envVar) return;
  const variable = `PSMR_${option.name().toUpperCase().replaceAll('-', '_')}`;
  const text = process.env[variable]?.trim();
  // Service managers and compose files write an unset variable as an empty one.
  if (!text) return;
  // Commander raises this event unless the command line has the option. Its own listener is only
  // for options that had a variable when they were added, and takes "false" to turn a flag on.
  option.env(variable);
  (command as unknown as NodeJS.EventEmitter).on(`optionEnv:${option.name()}`, () => {
    try {
      command.setOptionValueWithSource(option.attributeName(), parseValue(option, text), 'env');
    } catch (error) {
      throw new UsageError(`${variable} is ${JSON.stringify(text)}. ${(error as Error).message}`);
    }
  });
}

function parseValue(option: Option, text: string): unknown {
  if (option.required || option.optional) {
    return option.parseArg ? option.parseArg(text, option.defaultValue) : text;
  }
  if (/^(1|true|yes|on)$/i.test(text)) return !option.negate;
  if (/^(0|false|no|off)$/i.test(text)) return option.negate;
  throw new UsageError('Give 1, true, 0 or false.');
}

/** Prints the error, unless commander already has, and returns the exit code. */
function report(program: Command, error: unknown): number {
  const printed = error instanceof CommanderError && error.name === 'CommanderError';
  if (printed) return error.exitCode === 0 ? 0 : 2;
  printError(program.name(), (error instanceof Error && error.message) || String(error));
  return error instanceof UsageError || error instanceof CommanderError ? 2 : 1;
}

function printError(programName: string, message: string): void {
  const half = MESSAGE_LENGTH_MAX / 2;
  // The remedy comes last, so a message that quotes a huge input loses its middle.
  const short =
    message.length > MESSAGE_LENGTH_MAX
      ? `${message.slice(0, half)}…${message.slice(-half)}`
      : message;
  process.stderr.write(`${programName}: ${escapeControls(short)}\n`);
}

async function exit(code: number): Promise<void> {
  process.exitCode = code;
  for (const stream of [process.stdout, process.stderr]) {
    if (stream.writableLength > 0) await new Promise((resolve) => stream.write('', resolve));
  }
  // A failed write reports itself on a later tick, and may change the exit code.
  await new Promise(setImmediate);
  process.exit();
}
