import { InputError, type LogPosition, PsmrError, Reader, type Writer } from '@psmr/core';
import { writeKey } from '../codec/fields.js';
import type { Keyspace } from '../keyspace.js';
import { sameBytes } from '../memory/key.js';
import { opcodes, storeLimits } from '../wire.js';
import { CallKeys } from './call-keys.js';
import { type Bundle, bundleOf, Code } from './code.js';
import { DEPTH_MAX, nestsTooDeep } from './nesting.js';
import { type Loaded, Program } from './program.js';
import { type ProcedureStats, Tally } from './tally.js';
import { quote, textOf } from './text.js';
import { TIMED_OUT, within } from './time-limit.js';

/** Below the default election timeout, because the leader does nothing else meanwhile. */
const LOAD_MS_MAX = 300;

export type CallPosition = Pick<LogPosition, 'slot' | 'offset'>;

/** All that a thread needs to run procedures. It survives `structuredClone`. */
export interface SharedProcedures {
  readonly code: SharedArrayBuffer;
  readonly tally: SharedArrayBuffer;
  readonly skipCalls: readonly CallPosition[];
}

export function shareProcedures(skipCalls: readonly CallPosition[]): SharedProcedures {
  return { code: Code.allocate(), tally: Tally.allocate(), skipCalls };
}

/** One thread's handle on the deployed code. `input` is always just past a command's opcode. */
export class Procedures {
  readonly code: Code;
  private readonly tally: Tally;
  private readonly skipCalls: readonly CallPosition[];
  private readonly field = new Reader();
  private program: Program | undefined = undefined;
  private generation = 0;

  constructor(shared: SharedProcedures) {
    this.code = new Code(shared.code);
    this.tally = new Tally(shared.tally);
    this.skipCalls = shared.skipCalls;
  }

  /** On the leader: refuses a deploy whose code does not load. */
  vet(input: Reader): void {
    const bundle = bundleOf(input.binCopy());
    if (within(LOAD_MS_MAX, () => new Program(bundle)) !== TIMED_OUT) return;
    throw new InputError(
      'BAD_PROCEDURES',
      `the code does not load within ${LOAD_MS_MAX} ms; do less at the top level of the file`,
    );
  }

  deploy(input: Reader, reply: Writer): void {
    const bundle = bundleOf(input.binCopy());
    const program = reload(bundle);
    this.install(bundle);
    this.program = program;
    this.generation = this.code.generation;
    reply.arrayHeader(2);
    reply.string(bundle.version.toString('hex'));
    reply.arrayHeader(program.procedures.size);
    for (const name of program.procedures.keys()) reply.string(name);
  }

  install(bundle: Bundle | undefined): void {
    this.code.install(bundle);
    this.tally.clear();
  }

  /**
   * On the leader: appends to `output` the whole resolved command that stands for a call. Returns the
   * most that a recent call of that procedure wrote, if one has succeeded on this replica.
   */
  resolve(input: Reader, output: Writer): number | undefined {
    const start = input.at;
    const [program, procedure] = this.find(this.text(input));
    const json = this.text(input);
    if (nestsTooDeep(json)) {
      const message = `arguments may nest ${DEPTH_MAX} levels deep; flatten them`;
      throw new InputError('TOO_LARGE', message);
    }
    const { read, write } = procedure.guard.run(() => program.keysOf(procedure, json));
    output.arrayHeader(6);
    output.uint(opcodes.resolvedCall);
    output.rawFrom(input, start, input.at);
    output.bin(program.version.bytes);
    let roomBytes: number = storeLimits.callKeyBytesMax;
    for (const keys of [read, write]) {
      output.arrayHeader(keys.length);
      for (const key of keys) {
        writeKey(output, key);
        roomBytes -= Buffer.byteLength(key);
        if (roomBytes < 0) throw keysTooLarge(procedure.name);
      }
    }
    return this.tally.writtenBytes(procedure.row);
  }

  /** Runs a resolved call, and returns its result as JSON. If it throws, nothing has changed. */
  run(input: Reader, keys: Keyspace): string | undefined {
    const name = this.text(input);
    if (this.skipCalls.length > 0) this.refuseIfSkipped(name, keys.position);
    const [program, procedure] = this.find(name);
    const startMs = performance.now();
    let failed = true;
    try {
      const json = this.text(input);
      const sameCode = sameBytes(input.binInto(this.field), program.version);
      const callKeys = new CallKeys(keys, program.realm);
      callKeys.declare(input, false);
      callKeys.declare(input, true);
      if (!sameCode) {
        const { read, write } = program.keysOf(procedure, json);
        if (!callKeys.narrow(read, write)) throw codeChanged(name);
      }
      const result = program.run(procedure, json, callKeys);
      callKeys.commit();
      this.tally.noteWritten(procedure.row, callKeys.putBytes);
      failed = false;
      return result;
    } finally {
      this.tally.add(procedure.row, failed, performance.now() - startMs);
    }
  }

  stats(): ProcedureStats[] {
    const procedures = [...(this.current()?.procedures.values() ?? [])];
    return procedures.map(({ row, name }) => this.tally.read(row, name));
  }

  private text(input: Reader): string {
    return textOf(input.binInto(this.field));
  }

  private current(): Program | undefined {
    const { generation } = this.code;
    if (generation !== this.generation) {
      const bundle = this.code.read();
      this.program = bundle && reload(bundle);
      this.generation = generation;
    }
    return this.program;
  }

  private find(name: string): [Program, Loaded] {
    const program = this.current();
    const procedure = program?.procedures.get(name);
    if (program && procedure) return [program, procedure];
    const names = [...(program?.procedures.keys() ?? [])];
    const remedy = program
      ? `the deployed code has ${names.slice(0, 20).join(', ')}${names.length > 20 ? ', …' : ''}`
      : 'deploy a procedures file first';
    throw new InputError('NO_SUCH_PROCEDURE', `there is no procedure ${quote(name)}; ${remedy}`);
  }

  private refuseIfSkipped(name: string, { slot, offset }: LogPosition): void {
    if (!this.skipCalls.some((skip) => skip.slot === slot && skip.offset === offset)) return;
    const message = `${name}: an operator skipped the call at ${slot}:${offset}; it changed nothing`;
    throw new InputError('CALL_SKIPPED', message);
  }
}

/** The code has loaded on a leader, so a failure is this replica's own and must not become a reply. */
function reload(bundle: Bundle): Program {
  try {
    return new Program(bundle);
  } catch (cause) {
    const message = `${(cause as Error).message}; run the version of Node.js that it was deployed on`;
    throw new PsmrError('BAD_PROCEDURES', message, { cause });
  }
}

function keysTooLarge(name: string): InputError {
  const message = `a call's keys may take ${storeLimits.callKeyBytesMax} bytes in all; split it`;
  return new InputError('TOO_LARGE', `${name}: ${message}`);
}

function codeChanged(name: string): InputError {
  return new InputError(
    'CODE_CHANGED',
    `${name}: a deploy changed the keys that this call needs; nothing was applied, so call it again`,
  );
}
