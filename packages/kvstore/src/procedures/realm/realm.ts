import vm, { createContext, Script } from 'node:vm';
import { InputError, PsmrError } from '@psmr/core';
import { BYTE, Meter } from '../fuel/meter.js';
import { meterBuiltIns } from '../fuel/metered-built-ins.js';
import { consoleOf, type Printer } from './console.js';
import { utcDate } from './dates.js';
import { freezeBuiltIns } from './frozen-built-ins.js';
import { Traces } from './traces.js';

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
  readonly meter: Meter;
  readonly traces: Traces;
  /** The engine's own, whatever the code or the meter put in their place. */
  readonly Bytes: Uint8ArrayConstructor;
  readonly parseJson: (json: string) => unknown;
  private readonly metered: boolean;
  private readonly forgetMatch: () => void;
  private restoreBuiltIns = (): void => {};

  /** Code that the first release deployed is not `metered`, and must find all as it was then. */
  constructor(metered: boolean, printer: Printer) {
    const codeGeneration = { strings: false, wasm: false };
    this.globals = createContext(vm.constants.DONT_CONTEXTIFY, {
      codeGeneration,
    }) as typeof globalThis;
    const { globals } = this;
    this.metered = metered;
    this.meter = new Meter(globals);
    this.Bytes = globals.Uint8Array;
    this.parseJson = globals.JSON.parse;
    this.traces = new Traces(globals, metered);
    this.forgetMatch = globals.RegExp.prototype.exec.bind(new globals.RegExp(''), '');
    for (const name of REMOVED) Reflect.deleteProperty(globals, name);
    this.followLog();
    this.forbidLater();
    this.forbidLocales();
    Object.assign(globals, textCodecs(this.Bytes, metered ? this.meter : undefined));
    if (metered) {
      meterBuiltIns(globals, this.meter);
      Object.assign(globals.console, consoleOf(this.meter, printer));
    }
    // Libraries keep registries on `globalThis`, so metered code finds it frozen only once it has loaded.
    for (const object of [globals.Math, globals.JSON, metered || globals]) Object.freeze(object);
  }

  begin(fuel: number, surroundings?: Surroundings): void {
    const { meter } = this;
    this.surroundings = surroundings;
    this.violation = undefined;
    // `RegExp.$1` and its like would show the last match of an earlier call.
    if (meter.matched || !this.metered) this.forgetMatch();
    this.restoreBuiltIns();
    meter.fill(this.metered ? fuel : Infinity);
  }

  /** Runs a CommonJS module that requires nothing, and returns its exports. Once for a realm. */
  evaluate(code: string): unknown {
    const { globals } = this;
    const wrapped = this.metered ? code : `(function (module, exports) { 'use strict'; ${code}\n})`;
    const script = new Script(wrapped, { filename: Traces.FILE });
    const module = { exports: new globals.Object() };
    const builtIns = new Set(Reflect.ownKeys(globals));
    const meter = this.metered ? [this.meter] : [];
    script.runInContext(globals)(module, module.exports, ...meter);
    this.traces.reclaim();
    const added = Reflect.ownKeys(globals).filter((name) => !builtIns.has(name));
    // To freeze this prototype would take regular expressions off the engine's fast path, as metering has.
    const spared = this.metered
      ? added.map((name) => Reflect.get(globals, name))
      : [globals.RegExp.prototype];
    this.restoreBuiltIns = freezeBuiltIns(globals, spared);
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
function textCodecs(Bytes: Uint8ArrayConstructor, meter: Meter | undefined): object {
  const charge = (content: unknown): void => meter?.charge(500 + 2 * BYTE * meter.sizeOf(content));
  class Encoder extends TextEncoder {
    override encode(text?: string): Uint8Array<ArrayBuffer> {
      charge(text);
      return new Bytes(super.encode(text));
    }
  }
  class Decoder extends TextDecoder {
    override decode(...args: Parameters<InstanceType<typeof TextDecoder>['decode']>): string {
      charge(args[0]);
      return super.decode(...args);
    }
  }
  return { TextEncoder: Encoder, TextDecoder: meter ? Decoder : TextDecoder };
}
