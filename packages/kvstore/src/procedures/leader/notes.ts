// The part of admitting a call or a deploy that runs the user's code. A worker does it, and writes a note:
//
//   CALL      the procedure's row | whether it is metered | the resolved call
//   DEPLOY    whether the first release could load it | the command that installs it
//   REFUSAL   the procedure's row plus 1, or 0 | a code | a message

import { InputError, Reader, type Writer } from '@psmr/core';
import { checkJsonNumbers } from '../../codec/json-numbers.js';
import { checkModuleName, checkSize, opcodes } from '../../wire.js';
import { hasPrefixes, writeClaims } from '../calls/claims.js';
import { Program } from '../calls/program.js';
import {
  type Module,
  unmeteredModule,
  writeInstallation,
  writeStrings,
} from '../deploy/catalog.js';
import { bundleOf } from '../deploy/code.js';
import { compile, splitBundle } from '../deploy/compile.js';
import { DEPTH_MAX, nestsTooDeep } from '../nesting.js';
import type { Procedures } from '../procedures.js';
import { describe, textOf } from '../text.js';

export const noteKinds = { call: 0, deploy: 1, refusal: 2 } as const;

/** Once the notes are this much longer than their commands, the rest wait for another turn. */
const GROWTH_BYTES_ENOUGH = 64 * 1024;
/** With the notes before it, that of a deploy must fit a reply. */
const BODY_BYTES_MAX = 4 * 1024 * 1024;

export function banned(name: string): InputError {
  return new InputError(
    'OUT_OF_FUEL',
    `${name}: it keeps running out of fuel, so the leader refuses it for a while; fix it and deploy again`,
  );
}

export class NoteWriter {
  private readonly procedures: Procedures;
  private readonly command = new Reader();
  private readonly field = new Reader();
  /** Of the call at hand, once its procedure has been found. */
  private row: number | undefined;
  private ranOut = false;

  constructor(procedures: Procedures) {
    this.procedures = procedures;
  }

  /** Appends a `bin` for each of the first commands. It stops at one that runs out, for the leader to count. */
  writeAll(commands: Reader, out: Writer): void {
    const lengthMax = out.length + (commands.end - commands.at) + GROWTH_BYTES_ENOUGH;
    do {
      const start = out.openBin();
      this.write(commands.binInto(this.command), out);
      out.closeBin(start);
    } while (!commands.done && !this.ranOut && out.length < lengthMax);
  }

  /** The command is a well-formed call or deploy. */
  write(command: Reader, out: Writer): void {
    const start = out.length;
    const count = command.arrayLength();
    this.row = undefined;
    this.ranOut = false;
    try {
      if (command.uint() === opcodes.call) this.resolve(command, out);
      else this.vet(command.binCopy(), count > 2 ? command.binCopy().toString() : '', out);
    } catch (error) {
      if (!(error instanceof InputError)) throw error;
      this.ranOut =
        error.code === 'KEYS_TIMEOUT' || (error.code === 'OUT_OF_FUEL' && !this.isBanned());
      out.length = start;
      out.uint(noteKinds.refusal);
      out.uint(this.row === undefined ? 0 : this.row + 1);
      out.string(error.code);
      out.string(error.message);
    }
  }

  private isBanned(): boolean {
    return this.row !== undefined && this.procedures.tally.isBanned(this.row);
  }

  private resolve(input: Reader, out: Writer): void {
    const start = input.at;
    const { library } = this.procedures;
    const [program, procedure] = library.find(textOf(input.binInto(this.field)), true);
    const json = textOf(input.binInto(this.field));
    if (nestsTooDeep(json)) {
      throw new InputError(
        'TOO_LARGE',
        `arguments may nest ${DEPTH_MAX} levels deep; flatten them`,
      );
    }
    checkJsonNumbers(json);
    this.row = program.rowOf(procedure);
    if (this.isBanned()) throw banned(procedure.name);
    const claims = program.claimsOf(procedure, json);
    out.uint(noteKinds.call);
    out.uint(this.row);
    out.boolean(!program.standsIn && program.module.metered);
    out.arrayHeader(hasPrefixes(claims) ? 8 : 6);
    out.uint(opcodes.resolvedCall);
    out.rawFrom(input, start, input.at);
    out.binFrom(program.version, program.version.at, program.version.end);
    writeClaims(out, claims, procedure.name);
  }

  private vet(bundle: Buffer, name: string, out: Writer): void {
    const { text, map } = splitBundle(bundle);
    const old = unmeteredModule(bundleOf(text));
    let compiled: ReturnType<typeof compile>;
    try {
      compiled = compile(text.toString(), map);
    } catch (error) {
      throw new InputError('BAD_PROCEDURES', `the code does not load: ${describe(error)}`);
    }
    checkSize('the code, once it is metered and compressed,', compiled.body.length, BODY_BYTES_MAX);
    const module = { ...old, name: checkModuleName(name), body: compiled.body, metered: true };
    const { procedures } = new Program(module, this.procedures);
    const hasBudget = [...procedures.values()].some(
      ({ definition }) => definition.fuelMs !== undefined,
    );
    out.uint(noteKinds.deploy);
    out.boolean(name === '' && !hasBudget && this.loads(old));
    out.arrayHeader(6);
    out.uint(opcodes.install);
    writeInstallation(out, { ...module, procedures: [...procedures.keys()] });
    writeStrings(out, compiled.warnings);
  }

  /** Only for code that has loaded within its fuel. */
  private loads(module: Module): boolean {
    try {
      return new Program(module, this.procedures).procedures.size > 0;
    } catch {
      return false;
    }
  }
}
