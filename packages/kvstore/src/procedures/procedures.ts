import { InputError, type LogPosition, Reader } from '@psmr/core';
import type { Keyspace } from '../keyspace.js';
import { holdsAt } from '../memory/key.js';
import { CallKeys } from './calls/call-keys.js';
import type { Loaded } from './calls/definitions.js';
import type { Program, Witnesses } from './calls/program.js';
import { Transaction } from './calls/transaction.js';
import { Code } from './deploy/code.js';
import { Library } from './deploy/library.js';
import { Journal } from './journal.js';
import { type ProcedureStats, rowOf, Tally } from './tally.js';
import { textOf } from './text.js';

export type CallPosition = Pick<LogPosition, 'slot' | 'offset'>;

/** All that a thread needs to run procedures. It survives `structuredClone`. */
export interface SharedProcedures {
  readonly code: SharedArrayBuffer;
  readonly tally: SharedArrayBuffer;
  readonly journal: SharedArrayBuffer;
  readonly skipCalls: readonly CallPosition[];
}

export function shareProcedures(
  skipCalls: readonly CallPosition[],
  logLinesMax: number,
): SharedProcedures {
  return {
    code: Code.allocate(),
    tally: Tally.allocate(),
    journal: Journal.allocate(logLinesMax),
    skipCalls,
  };
}

/** Runs calls on one thread. `input` is always just past a command's opcode. */
export class Procedures implements Witnesses {
  readonly code: Code;
  readonly tally: Tally;
  readonly journal: Journal;
  readonly library: Library;
  private readonly skipCalls: readonly CallPosition[];
  private readonly field = new Reader();

  constructor(shared: SharedProcedures) {
    this.code = new Code(shared.code);
    this.tally = new Tally(shared.tally);
    this.journal = new Journal(shared.journal);
    this.library = new Library(this.code, this);
    this.skipCalls = shared.skipCalls;
  }

  /** Runs a resolved call, and returns its result as JSON. If it throws, nothing has changed. */
  run(input: Reader, keys: Keyspace, withPrefixes: boolean): string | undefined {
    const name = this.text(input);
    if (this.skipCalls.length > 0) this.refuseIfSkipped(name, keys.position);
    const [program, procedure] = this.library.find(name);
    const row = program.rowOf(procedure);
    const startMs = performance.now();
    let failed = true;
    try {
      const json = this.text(input);
      const sameCode = holdsAt(input.view, input.bin(), program.version);
      const callKeys = new CallKeys(keys);
      callKeys.declare(input, false);
      callKeys.declare(input, true);
      if (withPrefixes) {
        callKeys.declarePrefixes(input, false);
        callKeys.declarePrefixes(input, true);
      }
      if (!sameCode && !callKeys.narrow(program.claimsOf(procedure, json))) throw codeChanged(name);
      const result = this.transact(program, procedure, json, callKeys);
      failed = false;
      return result;
    } finally {
      this.tally.add(row, failed, performance.now() - startMs);
    }
  }

  /** Runs a call that a client sent as a read. It has claimed every key for reading. */
  runAsRead(input: Reader, keys: Keyspace): string | undefined {
    const name = this.text(input);
    const json = this.text(input);
    const [forKeys, declaring] = this.library.find(name, true);
    const [program, procedure] = this.library.find(name);
    const callKeys = new CallKeys(keys);
    callKeys.claimAllForReading();
    if (callKeys.narrow(forKeys.claimsOf(declaring, json)))
      return this.transact(program, procedure, json, callKeys);
    throw new InputError('BAD_COMMAND', 'this command writes; send it as a write');
  }

  /** Runs no code of the user's. */
  stats(): ProcedureStats[] {
    return this.library.unloadedModules.flatMap((module) =>
      (module.metered ? module.procedures : this.tally.unmeteredNames).map((name, index) =>
        this.tally.read(rowOf(module, index), name),
      ),
    );
  }

  private transact(
    program: Program,
    procedure: Loaded,
    json: string,
    keys: CallKeys,
  ): string | undefined {
    const transaction = new Transaction(keys, program.realm);
    const result = program.run(procedure, json, transaction);
    keys.commit();
    this.tally.noteWritten(program.rowOf(procedure), transaction.writtenBytes);
    return result;
  }

  private text(input: Reader): string {
    return textOf(input.binInto(this.field));
  }

  private refuseIfSkipped(name: string, { slot, offset }: LogPosition): void {
    if (!this.skipCalls.some((skip) => skip.slot === slot && skip.offset === offset)) return;
    const message = `${name}: an operator skipped the call at ${slot}:${offset}; it changed nothing`;
    throw new InputError('CALL_SKIPPED', message);
  }
}

function codeChanged(name: string): InputError {
  return new InputError(
    'CODE_CHANGED',
    `${name}: a deploy changed the keys that this call needs; nothing was applied, so call it again`,
  );
}
