import type { Arguments } from '../protocol/arguments.js';
import { type ReplyError, refusal } from '../protocol/errors.js';
import type { Command } from './command.js';
import { connectionCommands } from './connection.js';
import { expiryCommands } from './expiry.js';
import { fcall } from './fcall.js';
import { keyCommands } from './keys.js';
import { describing, serverCommands } from './server.js';
import { setCommands } from './set.js';
import { stringCommands } from './strings.js';
import { transactionCommands } from './transactions.js';

const NAME_BYTES_MAX = 16;
const ECHOED_BYTES_MAX = 128;

const byName = new Map<string, Command>();
for (const command of [
  ...stringCommands,
  ...setCommands,
  ...keyCommands,
  ...expiryCommands,
  ...transactionCommands,
  fcall,
  ...connectionCommands,
  ...serverCommands,
  describing(byName),
]) {
  byName.set(command.name, command);
}

/** The commonest commands have short names, and once seen are found without making a string. */
const byShortName = new Map<number, Command>();

export function findCommand(args: Arguments): Command | undefined {
  const { shortName } = args;
  let command = byShortName.get(shortName);
  if (command || args.length(0) > NAME_BYTES_MAX) return command;
  command = byName.get(args.word(0));
  if (command && shortName !== 0) byShortName.set(shortName, command);
  return command;
}

/** Clients recognise this wording, and fall back to other commands when they see it. */
export function unknownCommand(args: Arguments): ReplyError {
  let echoed = '';
  for (let i = 1; i < args.count && echoed.length < ECHOED_BYTES_MAX; i++) {
    echoed += `'${args.excerpt(i, ECHOED_BYTES_MAX - echoed.length)}' `;
  }
  const name = args.excerpt(0);
  return refusal(`unknown command '${name}', with args beginning with: ${echoed}`);
}
