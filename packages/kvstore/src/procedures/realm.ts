import vm, { createContext, Script } from 'node:vm';
import { InputError, PsmrError } from '@psmr/core';
import { freezeBuiltIns } from './built-ins.js';
import { utcDate } from './dates.js';

/** What the log gives a running call in place of a clock and of chance. */
export interface Surroundings {
  now(): number;
  random(): number;
}

const REMOVED = [
  'AsyncDisposableStack',
  'Atomics',
  'FinalizationRegistry',
  'Intl',
  'SharedArrayBuffer',
  'Temporal',
  'WeakRef',
  'WebAssembly',
];
const TIMERS = ['setTimeout', 'setInterval', 'setImmediate', 'queueMicrotask'];
const PROMISE_MAKERS = ['resolve', 'reject', 'all', 'allSettled', 'any', 'race', 'withResolvers'];
const WITH_LOCALE_METHODS = ['Array', 'BigInt', 'Date', 'Number', 'String'] as const;

/** Called when a store is made, so that a replica refuses to start and does not stop at a deploy. */
export function checkNodeVersion(): void {
  if (vm.constants?.DONT_CONTEXTIFY !== undefined) return;
  throw new PsmrError(
    'UNSUPPORTED_NODE',
    `Node ${process.versions.node} cannot run procedures; install Node 22.8 or later, or Node 20 from 20.19`,
  );
}

/**
 * A set of JavaScript globals, less whatever differs between machines or runs later. It guards
 * against accidents, and is no sandbox. Its global object is an ordinary one: one that Node
 * intercepts would make each use of `Math` or `JSON` a call into C++.
 */
export class Realm {
  readonly globals: typeof globalThis;
  /** Set only while a procedure's `run` is on the stack. */
  surroundings: Surroundings | undefined = undefined;
  /** The first rule broken since `begin`. It fails the call even if the procedure catches it. */
  violation: InputError | undefined = undefined;
  private readonly blank: RegExp;
  private restoreBuiltIns = (): void => {};

  constructor() {
    const codeGeneration = { strings: false, wasm: false };
    this.globals = createContext(vm.constants.DONT_CONTEXTIFY, {
      codeGeneration,
    }) as typeof globalThis;
    const { globals } = this;
    for (const name of REMOVED) Reflect.deleteProperty(globals, name);
    this.followLog();
    this.forbidLater();
    this.forbidLocales();
    this.blank = new globals.RegExp('');
    Object.assign(globals, { TextEncoder: encoderInto(globals.Uint8Array), TextDecoder });
    // A stack trace holds paths of this machine.
    globals.Error.stackTraceLimit = 0;
    for (const object of [globals, globals.Math, globals.JSON]) Object.freeze(object);
  }

  begin(surroundings?: Surroundings): void {
    this.surroundings = surroundings;
    this.violation = undefined;
    // `RegExp.$1` and its like would show the last match of an earlier call.
    this.blank.test('');
    this.restoreBuiltIns();
  }

  /** Runs a CommonJS module that requires nothing, and returns its exports. Once for a realm. */
  evaluate(source: string): unknown {
    const wrapped = `(function (module, exports) { 'use strict'; ${source}\n})`;
    const script = new Script(wrapped, { filename: 'procedures' });
    refuseNativePromises(wrapped);
    const module = { exports: new this.globals.Object() };
    script.runInContext(this.globals)(module, module.exports);
    this.restoreBuiltIns = freezeBuiltIns(this.globals);
    return module.exports;
  }

  /** Notes a broken rule, and returns the error to throw at the procedure. */
  violate(code: string, message: string): Error {
    this.violation ??= new InputError(code, message);
    return new this.globals.Error(message);
  }

  violateSynchrony(): Error {
    return this.violate(
      'ASYNC_PROCEDURE',
      'a procedure must be synchronous; remove async, await, promises and timers',
    );
  }

  private followLog(): void {
    const { globals } = this;
    const surroundings = (): Surroundings => {
      if (this.surroundings) return this.surroundings;
      throw this.violate(
        'NOT_DETERMINISTIC',
        'the clock and random numbers exist only inside run; use tx.now() and tx.random() there',
      );
    };
    const now = (): number => surroundings().now();
    globals.Math.random = () => surroundings().random();
    Object.assign(globals, {
      Date: utcDate(globals.Date, now),
      performance: Object.freeze({ now }),
    });
  }

  private forbidLater(): void {
    const refuse = (): never => {
      throw this.violateSynchrony();
    };
    function NoPromise(): void {
      refuse();
    }
    for (const name of PROMISE_MAKERS) Reflect.set(NoPromise, name, refuse);
    for (const name of TIMERS) Reflect.set(this.globals, name, refuse);
    Reflect.set(this.globals, 'Promise', NoPromise);
    Reflect.deleteProperty(this.globals.Array, 'fromAsync');
  }

  private forbidLocales(): void {
    for (const type of WITH_LOCALE_METHODS) {
      const { prototype } = this.globals[type];
      for (const name of Object.getOwnPropertyNames(prototype).filter((n) => /locale/i.test(n))) {
        Reflect.set(prototype, name, () => {
          const message = `${name} depends on the machine's locale; use a method that does not`;
          throw this.violate('NOT_DETERMINISTIC', message);
        });
      }
    }
  }
}

/** What the host's encoder returns is no `instanceof Uint8Array` inside a realm. */
function encoderInto(Bytes: Uint8ArrayConstructor): typeof TextEncoder {
  return class extends TextEncoder {
    override encode(text?: string): Uint8Array<ArrayBuffer> {
      return new Bytes(super.encode(text));
    }
  };
}

/**
 * With `Promise` gone, only `async` and `import()` could make a promise, whose rejection would end
 * the thread; the bundler rewrites both. Spelling a word with an escape is a syntax error just where
 * it is a keyword, so the engine's own parser finds any that are left.
 */
function refuseNativePromises(source: string): void {
  const escaped = source
    .replace(/\basync\b/g, 'asyn\\u0063')
    .replace(/\bimport\b/g, 'impor\\u0074');
  try {
    if (escaped !== source) new Script(escaped);
  } catch {
    throw new Error('it uses async or import(); bundle it with @psmr/sdk/procedures');
  }
}
