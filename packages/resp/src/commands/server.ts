// What clients and tools ask in order to learn what they are talking to.

import { Reader } from '@psmr/core';
import { storeLimits } from '@psmr/kvstore/commands';
import { Glob, redisLimits } from '@psmr/kvstore/redis';
import type { Arguments } from '../protocol/arguments.js';
import { refusal } from '../protocol/errors.js';
import type { ReplyWriter } from '../protocol/reply-writer.js';
import type { Render } from '../upstream/results.js';
import type { Steps } from '../upstream/steps.js';
import { type Command, oneOf } from './command.js';
import type { ConnectionState } from './connection-state.js';

/** The release whose replies these are. Clients choose their commands by it. */
export const REDIS_VERSION = '7.0.15';

function wordsFrom(args: Arguments, first: number): string[] {
  return Array.from({ length: args.count - first }, (_, i) => args.word(first + i));
}

function planInfo(args: Arguments, _steps: Steps, { listener }: ConnectionState): Render {
  const { connections, commands } = listener.stats();
  const sections = {
    Server: {
      redis_version: REDIS_VERSION,
      server_name: 'psmr',
      redis_mode: 'standalone',
      tcp_port: listener.port,
    },
    Clients: { connected_clients: connections, maxclients: listener.clientsMax },
    Persistence: { loading: 0 },
    Stats: { total_commands_processed: commands },
    Replication: { role: 'master' },
    Cluster: { cluster_enabled: 0 },
  };
  const asked = wordsFrom(args, 1);
  const all = asked.length === 0 || asked.some((word) => /^(all|default|everything)$/.test(word));
  const text = Object.entries(sections)
    .filter(([title]) => all || asked.includes(title.toLowerCase()))
    .map(([title, facts]) => {
      const lines = Object.entries(facts).map(([name, fact]) => `${name}:${fact}\r\n`);
      return `# ${title}\r\n${lines.join('')}`;
    })
    .join('\r\n');
  return (out) => out.verbatim(text);
}

function planConfigGet(args: Arguments, _steps: Steps, { listener }: ConnectionState): Render {
  const settings = {
    appendfsync: 'always',
    appendonly: 'yes',
    databases: 1,
    maxclients: listener.clientsMax,
    'maxmemory-policy': 'noeviction',
    'proto-max-bulk-len': storeLimits.valueBytesMax,
    save: '',
    timeout: 0,
  };
  const patterns = wordsFrom(args, 2);
  if (patterns.join('').length > redisLimits.patternBytesMax) {
    throw refusal(`the patterns may take at most ${redisLimits.patternBytesMax} bytes`);
  }
  const globs = patterns.map((word) => new Glob(Buffer.from(word, 'latin1')));
  const found = Object.entries(settings).filter(([name]) =>
    globs.some((glob) => glob.matches(new Reader(Buffer.from(name)))),
  );
  return (out) => {
    out.map(found.length);
    for (const item of found.flat()) out.bulk(String(item));
  };
}

function describe(out: ReplyWriter, command: Command | undefined): void {
  if (!command) {
    out.nil();
    return;
  }
  const { name, arity, flag, keys = [0, 0, 0] } = command;
  out.array(10);
  out.bulk(name);
  out.integer(arity);
  out.set(flag ? 1 : 0);
  if (flag) out.status(flag);
  for (const place of keys) out.integer(place);
  // Its categories, tips, key specifications and subcommands.
  for (let i = 0; i < 4; i++) out.set(0);
}

/** COMMAND, which describes the table that it is in. */
export function describing(table: ReadonlyMap<string, Command>): Command {
  const planDescriptions = (names: readonly string[]): Render => {
    const commands = names.length > 0 ? names.map((name) => table.get(name)) : [...table.values()];
    return (out) => {
      out.array(commands.length);
      for (const command of commands) describe(out, command);
    };
  };
  const list: Render = (out) => {
    out.array(table.size);
    for (const name of table.keys()) out.bulk(name);
  };
  const planSubcommand = oneOf({
    count: { arity: 2, plan: () => (out) => out.integer(table.size) },
    list: { arity: 2, plan: () => list },
    info: { arity: -2, plan: (args) => planDescriptions(wordsFrom(args, 2)) },
    docs: { arity: -2, plan: () => (out) => out.map(0) },
  });
  return {
    name: 'command',
    arity: -1,
    inMulti: 'refused',
    plan: (args, steps, state) =>
      args.count === 1 ? planDescriptions([]) : planSubcommand(args, steps, state),
  };
}

export const serverCommands: readonly Command[] = [
  { name: 'info', arity: -1, plan: planInfo },
  { name: 'config', arity: -2, plan: oneOf({ get: { arity: -3, plan: planConfigGet } }) },
];
