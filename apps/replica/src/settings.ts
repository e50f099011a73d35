import { availableParallelism } from 'node:os';
import { dirname, resolve } from 'node:path';
import { duration, integer, readJson, size } from '@psmr/cli';
import { formatAddress, InputError, parseAddress } from '@psmr/core';
import type { CallPosition } from '@psmr/kvstore';
import { type Command, InvalidArgumentError, Option } from 'commander';

interface Setting<Value> {
  /** As in the help, such as `<n>`. A switch has none. */
  readonly argument?: string;
  readonly help: string;
  readonly parse: (text: string) => Value;
}

const oneOf = <const Choice extends string>(
  help: string,
  ...choices: Choice[]
): Setting<Choice> => ({
  argument: `<${choices.join('|')}>`,
  help,
  parse(text) {
    const choice = choices.find((candidate) => candidate === text.trim().toLowerCase());
    if (choice === undefined) throw new InvalidArgumentError(`Give one of ${choices.join(', ')}.`);
    return choice;
  },
});
const count = (help: string, min: number, max?: number): Setting<number> => ({
  argument: '<n>',
  help,
  parse: integer(min, max),
});
const port = (help: string): Setting<number> => ({ ...count(help, 1, 65_535), argument: '<port>' });
const file = (help: string): Setting<string> => ({ argument: '<file>', help, parse: String });
const toggle = (help: string): Setting<boolean> => ({
  help,
  parse: (text) => oneOf('', 'true', 'false').parse(text) === 'true',
});

export const DEFAULT_WORKERS = Math.min(availableParallelism(), 16);

/** The options of `start`. Each is a flag, a variable and a key of the configuration file. */
const table = {
  scheduler: oneOf(
    'what may run in parallel (default: index)',
    'index',
    'cbase',
    'batch-cbase',
    'sequential',
  ),
  workers: count(`threads that run commands (default: ${DEFAULT_WORKERS})`, 1, 256),
  inline: oneOf('run a cheap, free command without a worker (default: on)', 'on', 'off'),
  window: count('the most commands pending in the scheduler (default: 4096)', 1, 2 ** 20),
  // The flag was released under this name. A slot is a position in the log everywhere else.
  indexSlots: count('the number of buckets in the index (default: 1024000)', 1, 2 ** 26),
  batchSize: count('commands in a batch-cbase batch (default: 200)', 1, 2 ** 17),
  bitmapBits: count('bits in a batch-cbase bitmap (default: 1024000)', 1, 2 ** 30),
  snapshotEvery: count('also take a snapshot after this many writes', 1),
  maxMemory: { argument: '<size>', help: 'refuse to grow the store past this', parse: size },
  watchHistory: {
    argument: '<size>',
    help: 'events kept for watches (default: 32MiB, or less with a small --max-memory)',
    parse: size,
  },
  maxClients: count('the most client connections (default: 10000)', 1),
  electionTimeout: {
    argument: '<duration>',
    help: 'how long a silent leader is waited for (default: 500ms)',
    parse: electionTimeout,
  },
  maxLevel: count('keep the cluster at or below this level, so that a downgrade stays possible', 1),
  listen: { argument: '<host:port>', help: "default: this replica's own address", parse: address },
  httpPort: port('serve /metrics, /healthz and /readyz'),
  respPort: port('serve Redis clients'),
  benchCommands: toggle("admit the sleep and spin costs of the client's bench"),
  stuckCallAfter: {
    argument: '<duration>',
    help: 'log a procedure call that has run this long (default: 2m, or 3s with no fuel)',
    parse: duration,
  },
  skipCall: {
    argument: '<slot:offset,...>',
    help: 'fail these logged calls, which never return; give every replica the same',
    parse: (text: string): string =>
      callPositions(text)
        .map(({ slot, offset }) => `${slot}:${offset}`)
        .join(),
  },
  peerSecretFile: file('the secret that replicas share (or PSMR_PEER_SECRET)'),
  tokenFile: file('the token that clients must give (or PSMR_TOKEN)'),
  adminTokenFile: file('the token for deploys, members and backups (or PSMR_ADMIN_TOKEN)'),
  tlsCert: file("this replica's certificate, in PEM; turns TLS on"),
  tlsKey: file('its private key'),
  tlsCa: file("the authority that signed the replicas' certificates"),
  insecure: toggle('start although secrets are missing'),
  logLevel: oneOf('default: info', 'info', 'warn', 'error', 'silent'),
  logFormat: oneOf('default: text on a terminal, otherwise json', 'json', 'text'),
} satisfies Record<string, Setting<unknown>>;

type Name = keyof typeof table;

export type Settings = { readonly [N in Name]?: ReturnType<(typeof table)[N]['parse']> };

const entries = Object.entries(table) as [Name, Setting<unknown>][];

export function addSettings(command: Command, ...except: Name[]): Command {
  command.option('--config <file>', 'a JSON file whose keys are these flags in camelCase');
  for (const [name, { argument, help, parse }] of entries) {
    if (except.includes(name)) continue;
    const option = new Option(`${flagOf(name)} ${argument ?? ''}`.trim(), help);
    command.addOption(argument ? option.argParser(parse) : option);
  }
  return command;
}

/** Flags and variables win over the file. */
export async function withConfigFile<Given extends Settings & { config?: string; data?: string }>(
  given: Given,
): Promise<Given> {
  const path = given.config;
  if (path === undefined) return given;
  const { z } = await import('zod');
  const scalar = z.union(
    [z.string(), z.number(), z.boolean()],
    'give a string, a number, true or false',
  );
  const known: [string, Setting<unknown>][] = [...entries, ['data', file('')]];
  const schema = z.strictObject(
    Object.fromEntries(known.map(([name]) => [name, scalar.optional()])),
  );
  const config = await readJson(path, schema);

  const settings: Record<string, unknown> = {};
  for (const [name, { argument, parse }] of known) {
    const value = config[name];
    if (value === undefined) continue;
    const text =
      name === 'inline' && typeof value === 'boolean' ? (value ? 'on' : 'off') : `${value}`;
    try {
      settings[name] = argument === '<file>' ? resolve(dirname(path), text) : parse(text);
    } catch (error) {
      const message = `${path}, at ${name}: ${JSON.stringify(value)} will not do. ${(error as Error).message}`;
      throw new InputError('BAD_FILE', message);
    }
  }
  return { ...settings, ...given };
}

/** The flags that give another process these settings. */
export function toArguments(settings: Settings): string[] {
  return entries.flatMap(([name, { argument }]) => {
    const value = settings[name];
    if (value === undefined || value === false) return [];
    if (!argument) return [flagOf(name)];
    return [`${flagOf(name)}=${value}${argument === '<duration>' ? 'ms' : ''}`];
  });
}

export function callPositions(text: string): CallPosition[] {
  return text.split(',').map((item) => {
    const [, slot, offset] = /^(\d{1,15}):(\d{1,10})$/.exec(item.trim()) ?? [];
    if (slot) return { slot: Number(slot), offset: Number(offset) };
    throw new InvalidArgumentError(
      "Give SLOT:OFFSET as the replica's log shows it, such as 812:0.",
    );
  });
}

function address(text: string): string {
  try {
    return formatAddress(parseAddress(text));
  } catch (error) {
    throw new InvalidArgumentError((error as Error).message);
  }
}

function electionTimeout(text: string): number {
  const ms = duration(text);
  if (ms < 100 || ms > 60_000) throw new InvalidArgumentError('Give from 100ms to 60s.');
  return ms;
}

function flagOf(name: string): string {
  return `--${name.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`)}`;
}
