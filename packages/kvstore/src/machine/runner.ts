import type { AccessSet, CommandRunner, LogPosition, Publisher, Reader, Writer } from '@psmr/core';
import { Draft } from '../draft.js';
import type { Layout } from '../memory/layout.js';
import { Procedures, procedureCommands, type SharedProcedures } from '../procedures/index.js';
import { redisCommands } from '../redis/index.js';
import { Store } from '../store.js';
import { malformed, opcodes } from '../wire.js';
import { cost } from './cost.js';
import { CommandTable, type Declaration, type Scope } from './declaration.js';
import { leaseCommands } from './leases.js';
import { operations } from './operations.js';
import { scan } from './scan.js';
import { top } from './top.js';
import { txn } from './transaction.js';

const CHEAP_BYTES_MAX = 2048;
const CHEAP_KEYS_MAX = 4;
/** At twenty calls a second this is 200,000 keys a second. */
const RECLAIMED_KEYS_MAX = 10_000;

const reclaim: Declaration = {
  name: 'reclaim',
  opcode: opcodes.reclaim,
  argumentsMin: 0,
  argumentsMax: 0,
  declare(_input, access) {
    access.writeAll();
    return false;
  },
  run: (_input, reply, { store }) => reply.uint(store.reclaim(RECLAIMED_KEYS_MAX)),
};

const rewind: Declaration = {
  name: 'rewind',
  opcode: opcodes.rewind,
  argumentsMin: 1,
  argumentsMax: 1,
  declare(input, access) {
    input.uint();
    access.writeAll();
    return false;
  },
  run: (input, _reply, { store }) => store.rewind(input.uint()),
};

const commands = new CommandTable([
  ...operations,
  txn,
  scan,
  cost,
  reclaim,
  rewind,
  ...procedureCommands,
  top,
  ...leaseCommands,
  ...redisCommands,
]);

/** Checks a whole command and declares its keys. Returns whether it can grow the store. */
export function declareCommand(command: Reader, access: AccessSet): boolean {
  access.cheap = command.end - command.at <= CHEAP_BYTES_MAX;
  const grows = commands.declare(command, access);
  if (!command.done) throw malformed('bytes follow the end of the command; send one at a time');
  if (access.barrier || access.count > CHEAP_KEYS_MAX) access.cheap = false;
  return grows;
}

export interface SharedState {
  readonly layout: Layout;
  readonly procedures: SharedProcedures;
}

/** Runs commands on one thread. */
export class Runner implements CommandRunner {
  readonly store: Store;
  readonly procedures: Procedures;
  private readonly scope: Scope;

  constructor({ layout, procedures }: SharedState) {
    const store = new Store(layout);
    this.store = store;
    this.procedures = new Procedures(procedures);
    const draft = new Draft(store, layout.secret);
    this.scope = { keys: store, store, draft, procedures: this.procedures };
  }

  execute(command: Reader, reply: Writer, position: LogPosition, events?: Publisher): void {
    const start = reply.length;
    this.store.beginCommand(position, events);
    try {
      commands.run(command, reply, this.scope);
    } catch (error) {
      reply.length = start;
      throw error;
    }
  }
}
