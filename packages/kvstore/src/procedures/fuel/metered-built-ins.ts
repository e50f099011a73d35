// Replaces a realm's built-ins with ones that pay their price and count as a frame.

import { runInContext } from 'node:vm';
import { CONSTRUCTOR_PRICES, linear, type Native, PRICES, type Price } from './built-in-prices.js';
import type { Meter } from './meter.js';
import { priceOfExec, splitIn } from './metered-patterns.js';

const CALL = 32;
/** A built-in that calls back takes this many frames' room. */
const FRAMES = 8;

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
  const patterns = globals.RegExp.prototype;
  Reflect.deleteProperty(patterns, 'compile');
  Reflect.set(patterns, 'exec', wrappers.method(patterns.exec as Native, priceOfExec()));
  Reflect.set(patterns, Symbol.split, wrappers.method(splitIn(globals, meter), {}));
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

  method(native: Native, { before, after, frames = FRAMES }: Price): Native {
    const { meter } = this;
    // As a method it has no prototype, and is no constructor.
    const { wrapper } = {
      wrapper(this: unknown, ...args: unknown[]): unknown {
        const depth = meter.enter(CALL, frames);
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
    const parent = Object.getPrototypeOf(native);
    return Object.setPrototypeOf(
      Wrapper,
      parent === meter.NativeError ? this.globals.Error : parent,
    );
  }
}
