import { isUint8Array } from 'node:util/types';
import { InputError, limits, type Memory, memoryOf } from '@psmr/core';
import type { Bytes } from '../codec/types.js';
import { BUNDLE_HEADER, malformed, storeLimits } from '../wire.js';
import type { CallKeys } from './call-keys.js';
import type { Bundle } from './code.js';
import { DEPTH_MAX, nestsTooDeep } from './nesting.js';
import { Realm } from './realm.js';
import { describe, quote } from './text.js';
import { KeysGuard } from './time-limit.js';

interface Definition {
  keys(args: unknown): unknown;
  run(tx: unknown, args: unknown): unknown;
}

export interface Loaded {
  readonly name: string;
  /** Its place in the tally. */
  readonly row: number;
  readonly definition: Definition;
  readonly guard: KeysGuard;
}

interface DeclaredKeys {
  readonly read: readonly Bytes[];
  readonly write: readonly Bytes[];
}

/** A bundle, loaded on one thread. Whatever its code throws leaves here as an `InputError`. */
export class Program {
  readonly realm = new Realm();
  readonly procedures = new Map<string, Loaded>();
  readonly version: Memory & { readonly at: number; readonly end: number };

  constructor({ source, version }: Bundle) {
    this.version = { ...memoryOf(version), at: 0, end: version.length };
    const text = source.toString();
    try {
      if (!text.startsWith(`${BUNDLE_HEADER}\n`)) {
        throw new Error(
          `its first line is not "${BUNDLE_HEADER}"; bundle it with @psmr/sdk/procedures`,
        );
      }
      this.collect(Object(this.realm.evaluate(text)));
      if (this.realm.violation) throw this.realm.violation;
    } catch (error) {
      throw new InputError('BAD_PROCEDURES', `the code does not load: ${describe(error)}`);
    }
  }

  keysOf(procedure: Loaded, json: string): DeclaredKeys {
    const args = this.parse(json);
    this.realm.begin();
    try {
      const keys = this.checkKeys(procedure.definition.keys(args));
      if (this.realm.violation) throw this.realm.violation;
      return keys;
    } catch (error) {
      throw this.failure(procedure, 'BAD_KEYS', `keys() failed: ${describe(error)}`);
    }
  }

  /** Returns the result as JSON. The changes stay in `callKeys`. */
  run(procedure: Loaded, json: string, callKeys: CallKeys): string | undefined {
    const { realm } = this;
    const args = this.parse(json);
    realm.begin(callKeys);
    try {
      const result = procedure.definition.run(callKeys.open(), args);
      callKeys.close();
      const resultJson = this.print(result);
      if (realm.violation) throw realm.violation;
      return resultJson;
    } catch (error) {
      callKeys.close();
      throw this.failure(procedure, 'PROCEDURE_FAILED', describe(error));
    }
  }

  private failure({ name }: Loaded, code: string, message: string): InputError {
    const cause = this.realm.violation ?? { code, message };
    return new InputError(cause.code, `${name}: ${cause.message}`);
  }

  private parse(json: string): unknown {
    try {
      return json === '' ? undefined : this.realm.globals.JSON.parse(json);
    } catch {
      throw malformed("a call's arguments must be JSON");
    }
  }

  private print(result: unknown): string | undefined {
    const { realm } = this;
    if (result === undefined) return undefined;
    if (isThenable(result)) throw realm.violateSynchrony();
    let json: string | undefined;
    try {
      json = JSON.stringify(result);
    } catch {
      json = undefined;
    }
    // One error for both, since a deep result overflows the stack on some replicas only.
    if (json === undefined || nestsTooDeep(json)) {
      const message = `the result must fit JSON: no bigint, function or cycle, and at most ${DEPTH_MAX} levels`;
      throw realm.violate('BAD_RESULT', message);
    }
    const { jsonBytesMax } = storeLimits;
    if (json.length * 3 > jsonBytesMax && Buffer.byteLength(json) > jsonBytesMax) {
      throw realm.violate('TOO_LARGE', `the result has over ${jsonBytesMax} bytes; return less`);
    }
    return json;
  }

  private checkKeys(declared: unknown): DeclaredKeys {
    if (isThenable(declared)) throw this.realm.violateSynchrony();
    if (typeof declared !== 'object' || !declared || Array.isArray(declared)) throw notKeys();
    for (const field in declared) if (field !== 'read' && field !== 'write') throw notKeys();
    const { read = [], write = [] } = declared as { read?: unknown; write?: unknown };
    if (!Array.isArray(read) || !Array.isArray(write)) throw notKeys();
    if (read.length + write.length > limits.keysPerCommandMax) {
      const message = `a call may declare at most ${limits.keysPerCommandMax} keys; split it`;
      throw this.realm.violate('TOO_LARGE', message);
    }
    return { read: copyKeys(read), write: copyKeys(write) };
  }

  /** Exports that look nothing like a procedure, such as constants, are passed over. */
  private collect(exported: Record<string, unknown>): void {
    const { procedures } = this;
    const { proceduresMax, procedureNameBytesMax } = storeLimits;
    for (const name of Object.keys(exported).sort()) {
      const definition: Definition = Object(exported[name]);
      if (!Object.hasOwn(definition, 'keys') && definition.run === undefined) continue;
      if (typeof definition.keys !== 'function' || typeof definition.run !== 'function') {
        throw new Error(`the export ${quote(name)} needs two functions, keys and run`);
      }
      if (Buffer.byteLength(name) > procedureNameBytesMax) {
        throw new Error(`the name ${quote(name)} has over ${procedureNameBytesMax} bytes`);
      }
      procedures.set(name, { name, row: procedures.size, definition, guard: new KeysGuard(name) });
      freezeDeeply(definition);
    }
    if (procedures.size === 0) {
      throw new Error('it exports no procedure; write export const NAME = { keys, run }');
    }
    if (procedures.size > proceduresMax) throw new Error(`it has over ${proceduresMax} procedures`);
  }
}

function isThenable(value: unknown): boolean {
  return typeof (value as { then?: unknown } | null | undefined)?.then === 'function';
}

function notKeys(): Error {
  return new Error('it must return { read: [...], write: [...] }, with either or both');
}

function copyKeys(list: readonly unknown[]): Bytes[] {
  const keys: Bytes[] = [];
  for (const key of list) {
    if (typeof key === 'string') keys.push(key);
    else if (isUint8Array(key)) keys.push(new Uint8Array(key));
    else
      throw new Error(
        `a key must be a string or a Uint8Array, not ${typeof key}; check the arguments`,
      );
  }
  return keys;
}

/** State kept on a procedure would differ between threads. */
function freezeDeeply(value: unknown): void {
  if (typeof value !== 'object' || Object.isFrozen(value) || ArrayBuffer.isView(value)) return;
  // A regular expression writes to itself as it matches.
  if (Object.hasOwn(value as object, 'lastIndex')) return;
  for (const member of Object.values(Object.freeze(value) as object)) freezeDeeply(member);
}
