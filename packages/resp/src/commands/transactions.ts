import { limits, Writer } from '@psmr/core';
import { redisOpcodes } from '@psmr/kvstore/redis';
import type { Arguments } from '../protocol/arguments.js';
import { ReplyError, refusal } from '../protocol/errors.js';
import type { Render } from '../upstream/results.js';
import { checkKeyBytes, type Steps } from '../upstream/steps.js';
import { ALL_KEYS, type Command } from './command.js';
import type { ConnectionState } from './connection-state.js';
import { ok } from './renders.js';
import { Transaction, Watches } from './transaction-state.js';

function planMulti(_args: Arguments, _steps: Steps, state: ConnectionState): Render {
  if (state.transaction) throw refusal('MULTI calls can not be nested');
  state.transaction = new Transaction();
  return ok;
}

function planDiscard(_args: Arguments, _steps: Steps, state: ConnectionState): Render {
  if (!state.transaction) throw refusal('DISCARD without MULTI');
  state.endTransaction();
  return ok;
}

function planExec(_args: Arguments, steps: Steps, state: ConnectionState): Render {
  const { transaction, watches = new Watches() } = state;
  if (!transaction) throw refusal('EXEC without MULTI');
  state.endTransaction();
  if (transaction.doomed) {
    throw new ReplyError('EXECABORT', 'Transaction discarded because of previous errors.');
  }
  if (watches.unmarked > 0) return (out) => out.nilArray();
  steps.append(transaction.steps);
  steps.guards = watches.guards;
  steps.keptBytes = transaction.heldBytes + watches.heldBytes;
  return (out, results) => transaction.render(out, results);
}

function planWatch(args: Arguments, steps: Steps, state: ConnectionState): Render {
  if (state.transaction) throw refusal('WATCH inside MULTI is not allowed');
  state.watches ??= new Watches();
  const { watches } = state;
  // Counted first: if this WATCH fails in any way, an EXEC sent after it must not run unguarded.
  watches.unmarked++;
  for (let i = 1; i < args.count; i++) checkKeyBytes(args.length(i));
  const keys = Array.from({ length: args.count - 1 }, (_, i) => args.text(i + 1));
  const added = [...new Set(keys)].filter((key) => !watches.keys.has(key));
  const bytes = added.reduce((sum, key) => sum + key.length, watches.keyBytes);
  if (
    watches.keys.size + added.length > limits.keysPerCommandMax ||
    bytes > limits.commandBytesMax
  ) {
    throw refusal(
      `at most ${limits.keysPerCommandMax} keys of ${limits.commandBytesMax} bytes can be watched`,
    );
  }
  watches.keyBytes = bytes;
  for (const key of added) {
    watches.keys.add(key);
    steps.begin(redisOpcodes.watch, 1, true).bin(Buffer.from(key, 'latin1'));
  }
  return (out, results) => {
    for (const key of added) {
      const guard = new Writer(key.length + 32);
      guard.arrayHeader(2);
      guard.bin(Buffer.from(key, 'latin1'));
      guard.raw(results.next().rest());
      watches.guards.push(guard.written());
    }
    watches.unmarked--;
    out.status('OK');
  };
}

function planUnwatch(_args: Arguments, _steps: Steps, state: ConnectionState): Render {
  if (!state.transaction) state.unwatch();
  return ok;
}

export const exec: Command = { name: 'exec', arity: 1, inMulti: 'runs', plan: planExec };

export const transactionCommands: readonly Command[] = [
  { name: 'multi', arity: 1, inMulti: 'runs', plan: planMulti },
  exec,
  { name: 'discard', arity: 1, inMulti: 'runs', plan: planDiscard },
  { name: 'watch', arity: -2, keys: ALL_KEYS, inMulti: 'runs', plan: planWatch },
  { name: 'unwatch', arity: 1, plan: planUnwatch },
];
