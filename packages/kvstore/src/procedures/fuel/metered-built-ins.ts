// Replaces a realm's built-ins with ones that pay their price and count as a frame.

import { runInContext } from 'node:vm';
import { CONSTRUCTOR_PRICES, linear, type Native, PRICES, type Price } from './built-in-prices.js';
import type { Meter } from './meter.js';
import { PatternSteps } from './pattern-steps.js';

const CALL = 32;
const MATCH = 400;
const PATTERNS_MAX = 1024;
/** Groups and classes are compiled by recursion. */
const NESTING_MAX = 100;

type Owner = Record<string, unknown>;

export function meterBuiltIns(globals: typeof globalThis, meter: Meter): void {
  const hidden = runInContext(
    `({ globalThis, TypedArray: Object.getPrototypeOf(Uint8Array),
        Generator: Object.getPrototypeOf(function* () {}),
        Iterator: { prototype: Object.getPrototypeOf(Object.getPrototypeOf([].keys())) } })`,
    globals,
  ) as Record<string, Owner>;
  const wrappers = new Wrappers(globals, meter);
  for (const [path, table] of Object.entries(PRICES)) {
    const [root, member] = path.split('.') as [string, string?];
    const top = hidden[root] ?? (globals as unknown as Record<string, Owner>)[root]!;
    const owner = member ? (top[member] as Owner) : top;
    const prices = byName(table);
    const fallback = prices.has('*') ? prices.get('*') : linear;
    for (const [name, { value }] of Object.entries(Object.getOwnPropertyDescriptors(owner))) {
      const price = prices.has(name) ? prices.get(name) : fallback;
      if (typeof value !== 'function' || name === 'constructor' || !price) continue;
      owner[name] = wrappers.method(value as Native, price);
    }
  }
  wrappers.meterPatterns();
  const getBuffer = wrappers.adopt(function (this: unknown) {
    return meter.floats.expose(this);
  });
  Object.defineProperty(hidden.TypedArray!.prototype, 'buffer', { get: getBuffer });
  for (const [name, price] of byName(CONSTRUCTOR_PRICES)) {
    const native: unknown = Reflect.get(globals, name);
    if (native && price) Reflect.set(globals, name, wrappers.type(native as Native, price));
  }
}

function byName(table: Readonly<Record<string, Price | null>>): Map<string, Price | null> {
  return new Map(
    Object.entries(table).flatMap(([names, price]) =>
      names.split(' ').map((name) => [name, price]),
    ),
  );
}

/** It may count too many, since it takes no notice of what stands in a class. */
function nestingOf(pattern: string): number {
  let [depth, deepest] = [0, 0];
  for (let i = 0; i < pattern.length; i++) {
    const char = pattern[i];
    if (char === '\\') i++;
    else if (char === '(' || char === '[') deepest = Math.max(deepest, ++depth);
    else if (char === ')' || char === ']') depth = Math.max(0, depth - 1);
  }
  return deepest;
}

class Wrappers {
  private readonly globals: typeof globalThis;
  private readonly meter: Meter;

  constructor(globals: typeof globalThis, meter: Meter) {
    this.globals = globals;
    this.meter = meter;
  }

  /** Makes a function of this thread's pass for one of the realm's, so that it is frozen with them. */
  adopt<Wrapper extends object>(wrapper: Wrapper, native?: Native): Wrapper {
    for (const field of native ? (['name', 'length'] as const) : []) {
      Object.defineProperty(wrapper, field, { value: native![field] });
    }
    return Object.setPrototypeOf(wrapper, this.globals.Function.prototype);
  }

  method(native: Native, { before, after }: Price): Native {
    const { meter } = this;
    // As a method it has no prototype, and is no constructor.
    const { wrapper } = {
      wrapper(this: unknown, ...args: unknown[]): unknown {
        const depth = meter.enter(CALL, 1);
        try {
          before?.(meter, this, args);
          const result = Reflect.apply(native, this, args);
          after?.(meter, result, this, args, native);
          return result;
        } finally {
          meter.depth = depth;
        }
      },
    };
    return this.adopt(wrapper, native);
  }

  type(native: Native, { before, after }: Price): Native {
    const { meter } = this;
    function Wrapper(...args: unknown[]): unknown {
      before?.(meter, undefined, args);
      const type = new.target === Wrapper ? native : new.target;
      const made = type ? Reflect.construct(native, args, type) : native(...args);
      after?.(meter, made, undefined, args, native);
      return made;
    }
    Object.defineProperties(Wrapper, Object.getOwnPropertyDescriptors(native));
    Object.defineProperty(native.prototype, 'constructor', { value: Wrapper });
    return Object.setPrototypeOf(Wrapper, Object.getPrototypeOf(native));
  }

  /** Every use of a regular expression, by a string's methods too, goes through `exec` once that is replaced. */
  meterPatterns(): void {
    const { prototype } = this.globals.RegExp;
    const patterns = new Map<string, PatternSteps>();
    const known = new WeakMap<object, { steps: PatternSteps; resumes: boolean }>();
    const learn = ({ source, flags }: RegExp): { steps: PatternSteps; resumes: boolean } => {
      const id = `${flags}/${source}`;
      if (nestingOf(source) > NESTING_MAX) this.meter.runOut('stack');
      if (patterns.size === PATTERNS_MAX) patterns.clear();
      if (!patterns.has(id)) patterns.set(id, new PatternSteps(source, flags));
      return { steps: patterns.get(id)!, resumes: /[gy]/.test(flags) };
    };
    Reflect.deleteProperty(prototype, 'compile');
    const exec = this.method(prototype.exec as Native, {
      before(meter, self, args) {
        const pattern = self as RegExp;
        const text = `${args[0]}`;
        args[0] = meter.touch(text);
        meter.burn(MATCH);
        meter.probeStack();
        meter.matched = true;
        const found = known.get(pattern) ?? learn(pattern);
        known.set(pattern, found);
        found.steps.search(
          text,
          found.resumes ? Math.max(0, Math.trunc(pattern.lastIndex) || 0) : 0,
          meter,
        );
      },
    });
    Reflect.set(prototype, 'exec', exec);
  }
}
