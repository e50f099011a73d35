import { PsmrError } from '@psmr/core';
import type { Arguments } from './arguments.js';
import { type Command, failure, fitsArity, status } from './commands/command.js';
import { findCommand, unknownCommand } from './commands/table.js';
import { exec } from './commands/transactions.js';
import { arityError, ReplyError, refusal } from './errors.js';
import type { Protocol } from './output.js';
import type { Render, Steps } from './steps.js';
import type { Transaction, Watches } from './transaction.js';

/** What commands may know of the listener. */
export interface Host {
  readonly port: number;
  readonly clientsMax: number;
  readonly needsPassword: boolean;
  accepts(passwordHash: Buffer): boolean;
  /** The figures that INFO gives. */
  stats(): { readonly connections: number; readonly commands: number };
}

const queued = status('QUEUED');

/** What one connection has said so far, and so what its next request means. It does no I/O. */
export class Session {
  readonly host: Host;
  readonly id: number;
  protocol: Protocol = 2;
  authenticated: boolean;
  /** Of the password that it logged in with. */
  passwordHash: Buffer | undefined = undefined;
  name = '';
  quitting = false;
  transaction: Transaction | undefined = undefined;
  watches: Watches | undefined = undefined;

  constructor(host: Host, id: number) {
    this.host = host;
    this.id = id;
    this.authenticated = !host.needsPassword;
  }

  get heldBytes(): number {
    return (this.transaction?.heldBytes ?? 0) + (this.watches?.heldBytes ?? 0);
  }

  /** Whether this request cannot be planned while earlier ones are under way. */
  mustWait(args: Arguments): boolean {
    return (
      this.transaction !== undefined &&
      Boolean(this.watches?.unmarked) &&
      findCommand(args) === exec
    );
  }

  /** Leaves in `steps` what the store has to do, which may be nothing, and says how to reply. */
  plan(args: Arguments, steps: Steps, requestBytes: number): Render {
    const command = findCommand(args);
    const { transaction } = this;
    try {
      if (!command) throw unknownCommand(args);
      this.check(command, args);
      const render = this.attempt(command, args, steps);
      if (!transaction || command.inMulti === 'runs') return render;
      transaction.add(steps, render, requestBytes);
      steps.reset();
      return queued;
    } catch (error) {
      if (!(error instanceof ReplyError)) throw error;
      steps.reset();
      return failure(this.reject(command, error));
    }
  }

  unwatch(): void {
    this.watches = undefined;
  }

  endTransaction(): void {
    this.transaction = undefined;
    this.unwatch();
  }

  /** What fails here dooms a transaction. What fails in `attempt` is one of its replies. */
  private check({ name, arity, flag, inMulti }: Command, args: Arguments): void {
    if (!fitsArity(arity, args)) throw arityError(name);
    if (!this.authenticated && flag !== 'no_auth') {
      throw new ReplyError('NOAUTH', 'Authentication required.');
    }
    if (this.transaction && inMulti === 'refused') {
      throw refusal('Command not allowed inside a transaction');
    }
  }

  private attempt(command: Command, args: Arguments, steps: Steps): Render {
    try {
      return command.plan(args, steps, this);
    } catch (error) {
      if (!(error instanceof PsmrError)) throw error;
      steps.reset();
      return failure(error);
    }
  }

  private reject(command: Command | undefined, error: ReplyError): ReplyError {
    if (this.transaction) this.transaction.doomed = true;
    if (command !== exec) return error;
    this.endTransaction();
    const reason = error.code === 'ERR' ? error.message : `${error.code} ${error.message}`;
    return new ReplyError('EXECABORT', `Transaction discarded because of: ${reason}`);
  }
}
