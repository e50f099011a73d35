// Cold and optimised code give NaN different bits, and those show once a float is stored and read as bytes.
// So wherever bytes can be seen, NaN is stored in one form. The bytes of a float array cannot be seen
// until its buffer is asked for, and until then stores to it are left alone.

import { isDataView, isFloat32Array, isFloat64Array } from 'node:util/types';

type Floats = Float32Array | Float64Array;

export function plainNaN(value: unknown): unknown {
  const number = typeof value === 'object' ? Number(value) : value;
  return Number.isNaN(number) ? Number.NaN : number;
}

const settling: ProxyHandler<Floats> = {
  get: (floats, key) => Reflect.get(floats, key),
  set: (floats, key, value) => Reflect.set(floats, key, plainNaN(value)),
};

export class FloatArrays {
  /** Buffers whose bytes the code can reach. */
  private readonly exposed = new WeakSet<object>();
  private anyExposed = false;
  private readonly bufferOf: (this: unknown) => ArrayBuffer;

  constructor(globals: typeof globalThis) {
    const typedArrays: object = Object.getPrototypeOf(globals.Uint8Array.prototype);
    this.bufferOf = Object.getOwnPropertyDescriptor(typedArrays, 'buffer')!.get!;
  }

  /** Returns the buffer of a typed array. */
  expose(view: unknown): ArrayBuffer {
    const buffer = this.bufferOf.call(view);
    if (!isFloats(view)) return buffer;
    if (!this.exposed.has(buffer))
      settle(isFloat32Array(view) ? new Float32Array(buffer) : new Float64Array(buffer));
    this.noteExposed(buffer);
    return buffer;
  }

  /** For a float array that has been made over a buffer of the code's own. */
  noteExposed(buffer: object): void {
    this.exposed.add(buffer);
    this.anyExposed = true;
  }

  isExposed(view: unknown): view is Floats {
    return this.anyExposed && isFloats(view) && this.exposed.has(this.bufferOf.call(view));
  }

  /** What to store into, in place of `target`. */
  guard(target: unknown): unknown {
    return this.isExposed(target) ? new Proxy(target, settling) : target;
  }
}

function isFloats(value: unknown): value is Floats {
  return (
    ArrayBuffer.isView(value) &&
    !isDataView(value) &&
    (isFloat64Array(value) || isFloat32Array(value))
  );
}

function settle(floats: Floats): void {
  for (let i = 0; i < floats.length; i++) if (Number.isNaN(floats[i])) floats[i] = Number.NaN;
}
