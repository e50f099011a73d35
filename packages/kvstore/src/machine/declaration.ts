import type { AccessSet, Reader, Writer } from '@psmr/core';
import { Footprint } from '../admission/footprint.js';
import type { Draft } from '../draft.js';
import type { Keyspace } from '../keyspace.js';
import type { Procedures } from '../procedures/procedures.js';
import type { Store } from '../store.js';
import { checkSize, malformed, storeLimits } from '../wire.js';

/** What a command runs on. */
export interface Scope {
  /** Inside a transaction this is the draft. */
  readonly keys: Keyspace;
  /** For barriers, which see all keys. */
  readonly store: Store;
  readonly draft: Draft;
  readonly procedures: Procedures;
}

/** One command. Its methods get `input` just past the opcode, and leave it past the last argument. */
export interface Declaration {
  readonly name: string;
  readonly opcode: number;
  readonly argumentsMin: number;
  readonly argumentsMax: number;
  /** Checks the arguments and declares the keys. Returns whether the command can grow the store. */
  declare(input: Reader, access: AccessSet, argumentCount: number): boolean;
  /** An `InputError` must be thrown before the first write. */
  run(input: Reader, reply: Writer, scope: Scope, argumentCount: number): void;
}

/** The commands that may stand in one place, by opcode. */
export class CommandTable {
  private readonly byOpcode: (Declaration | undefined)[] = [];
  private readonly choices: string;

  constructor(declarations: readonly Declaration[]) {
    for (const declaration of declarations) this.byOpcode[declaration.opcode] = declaration;
    this.choices = declarations.map(({ opcode, name }) => `${opcode} (${name})`).join(', ');
  }

  declare(input: Reader, access: AccessSet): boolean {
    const count = input.arrayLength() - 1;
    const declaration = count < 0 ? undefined : this.byOpcode[input.uint()];
    if (!declaration) throw malformed(`a command here must start with one of ${this.choices}`);
    const { name, argumentsMin: min, argumentsMax: max } = declaration;
    if (count < min || count > max) {
      const expected = min === max ? min : `${min} to ${max}`;
      throw malformed(`${name} takes ${expected} arguments, not ${count}`);
    }
    return declaration.declare(input, access, count);
  }

  run(input: Reader, reply: Writer, scope: Scope): void {
    const count = input.arrayLength() - 1;
    this.byOpcode[input.uint()]!.run(input, reply, scope, count);
  }
}

/** Returns where the key starts. */
export function declareKey(input: Reader, access: AccessSet, write: boolean): number {
  const start = input.bin();
  checkSize('a key', input.at - start, storeLimits.keyBytesMax);
  access.addRange(input, start, input.at, write);
  return start;
}

/** Declares a write of a value that the command does not carry, and which may be of any size. */
export function declareUnsizedKey(input: Reader, access: AccessSet): void {
  const start = declareKey(input, access, true);
  if (access instanceof Footprint) access.addUnsized(input, start, input.at);
}

export function declareUnsizedPrefix(access: AccessSet): void {
  if (access instanceof Footprint) access.writesPrefix = true;
}

/** Declares a write that copies the key's own value, and adds only what the command carries. */
export function declareRewrittenKey(input: Reader, access: AccessSet): void {
  const start = declareKey(input, access, true);
  if (access instanceof Footprint) access.addRewritten(input, start, input.at);
}

/** A replica of the first release would stop at this feature, so it is logged only once none is left. */
export function needsLevel(access: AccessSet, feature: string): void {
  if (access instanceof Footprint) access.newFeature = feature;
}

export function checkValue(input: Reader): void {
  const start = input.bin();
  checkSize('a value', input.at - start, storeLimits.valueBytesMax);
}
