// Turns one request into steps for the store and a way to reply. It does no I/O.

import { PsmrError } from '@psmr/core';
import type { Arguments } from '../protocol/arguments.js';
import { arityError, ReplyError, refusal } from '../protocol/errors.js';
import type { Render } from '../upstream/results.js';
import type { Steps } from '../upstream/steps.js';
import { type Command, fitsArity } from './command.js';
import type { ConnectionState } from './connection-state.js';
import { failure, status } from './renders.js';
import { findCommand, unknownCommand } from './table.js';
import { exec } from './transactions.js';

const queued = status('QUEUED');

/** An EXEC needs the marks that WATCH gets from the store, so it waits for the requests before it. */
export function awaitsWatches(args: Arguments, state: ConnectionState): boolean {
  return (
    state.transaction !== undefined &&
    Boolean(state.watches?.unmarked) &&
    findCommand(args) === exec
  );
}

/** Leaves in `steps` what the store has to do, which may be nothing, and says how to reply. */
export function planRequest(
  args: Arguments,
  steps: Steps,
  state: ConnectionState,
  requestBytes: number,
): Render {
  const command = findCommand(args);
  const { transaction } = state;
  try {
    if (!command) throw unknownCommand(args);
    checkAllowed(command, args, state);
    const render = planCommand(command, args, steps, state);
    if (!transaction || command.inMulti === 'runs') return render;
    transaction.add(steps, render, requestBytes);
    steps.reset();
    return queued;
  } catch (error) {
    if (!(error instanceof ReplyError)) throw error;
    steps.reset();
    return failure(reject(command, error, state));
  }
}

/** Inside MULTI, an error from here dooms the whole transaction. */
function checkAllowed(command: Command, args: Arguments, state: ConnectionState): void {
  if (!fitsArity(command.arity, args)) throw arityError(command.name);
  if (!state.authenticated && command.flag !== 'no_auth') {
    throw new ReplyError('NOAUTH', 'Authentication required.');
  }
  if (state.transaction && command.inMulti === 'refused') {
    throw refusal('Command not allowed inside a transaction');
  }
}

/** Inside MULTI, an error from here is only one of the transaction's replies. */
function planCommand(
  command: Command,
  args: Arguments,
  steps: Steps,
  state: ConnectionState,
): Render {
  try {
    return command.plan(args, steps, state);
  } catch (error) {
    if (!(error instanceof PsmrError)) throw error;
    steps.reset();
    return failure(error);
  }
}

/** Dooms any open transaction, and returns the error to reply with. */
function reject(
  command: Command | undefined,
  error: ReplyError,
  state: ConnectionState,
): ReplyError {
  if (state.transaction) state.transaction.doomed = true;
  if (command !== exec) return error;
  state.endTransaction();
  const reason = error.code === 'ERR' ? error.message : `${error.code} ${error.message}`;
  return new ReplyError('EXECABORT', `Transaction discarded because of: ${reason}`);
}
