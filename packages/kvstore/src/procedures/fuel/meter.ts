// Fuel stands in for time and memory, which differ between replicas. One unit is about a nanosecond of
// work, and a byte that is allocated costs four. Rewritten code calls these methods by name, and logs
// are replayed with them, so neither a name nor a price in this folder may change within a format.

import { FloatArrays } from './float-arrays.js';

export const FUEL_PER_MS = 1e6;
export const BYTE = 4;
/** An element of an array, with the room that its growth leaves spare. */
export const ELEMENT = 16 * BYTE;
/** An entry of a map, or a new property. */
export const ENTRY = 48 * BYTE;

/** The counter is kept a small integer, and the rest of the budget waits beside it. */
const SLICE = 2 ** 29;
/** This leaves 350 bytes of a worker's stack for each frame. Whatever takes more counts as several. */
const DEPTH_MAX = 12_000;
const ARGUMENTS_PER_FRAME = 16;
const THROW = 6000;
const STRING_LENGTH_MAX = 2 ** 27;
/** The engine puts off copying the parts of a joined string until it is read. That counts from this length. */
const ROPE_LENGTH_MIN = 256;
const ROPES = 64;
/** A longer array is a hash table to the engine. */
const DENSE_LENGTH_MAX = 2 ** 25;
const BIGINT_BITS = [64, 256, 1024, 4096, 16_384, 65_536, 2 ** 18, 2 ** 20];
const BIGINT_BOUNDS = BIGINT_BITS.map(
  (bits) => [-(1n << BigInt(bits)), 1n << BigInt(bits)] as const,
);
const ENGINE_LIMITS = ['Maximum call stack size', 'Invalid string length', 'Maximum BigInt size'];
/** From this depth on, a small stack may be nearly full. */
const DEEP = 256;
/** As many arguments as this take 128 KiB of it. */
const STACK_PROBE = Array.from({ length: 16_384 }, () => 0);

export type Shortage = 'steps' | 'stack' | 'memory';

/** The fuel of whatever is running in one realm. */
export class Meter {
  depth = 0;
  /** Once it is set, every burn throws, so that no `catch` or `finally` can go on. */
  shortage: Shortage | undefined = undefined;
  /** Made where the fuel ran out, for its stack trace. */
  stopped: Error | undefined = undefined;
  /** A regular expression has run since the last `fill`. */
  matched = false;
  /** How many items the built-in iterators that were made in this realm will give. */
  readonly iteratorSizes = new WeakMap<object, number>();
  readonly floats: FloatArrays;
  /** It makes an error at no cost. */
  readonly NativeError: ErrorConstructor;
  private readonly globals: typeof globalThis;
  private left = 0;
  private reserve = 0;
  private budget = 0;
  /** The lengths of joined strings that nothing has read yet. */
  private readonly ropes = new Int32Array(ROPES);
  private anyRope = false;
  /** What `into` was last given, and below which index a store adds nothing to it. */
  private target: unknown = undefined;
  private room = 0;
  private baseBits = 1;

  constructor(globals: typeof globalThis) {
    this.globals = globals;
    this.NativeError = globals.Error;
    this.floats = new FloatArrays(globals);
  }

  get used(): number {
    return this.budget - Math.max(0, this.reserve + this.left);
  }

  fill(budget: number): void {
    this.budget = budget;
    this.left = Math.min(budget, SLICE) | 0;
    this.reserve = budget - this.left;
    this.depth = 0;
    this.baseBits = 1;
    this.matched = false;
    this.shortage = this.stopped = this.target = undefined;
    if (this.anyRope) this.ropes.fill(0);
    this.anyRope = false;
  }

  /** For a small whole amount. */
  burn(fuel: number): void {
    this.left -= fuel;
    if (this.left < 0) this.refill();
  }

  /** For any amount. */
  charge(fuel: number): void {
    if (fuel <= SLICE) {
      this.burn(fuel > 0 ? fuel | 0 : 0);
      return;
    }
    this.require(fuel);
    this.reserve -= Math.floor(fuel);
    this.refill();
  }

  /** For work that may stop early, and is charged afterwards. */
  require(fuel: number): void {
    if (fuel > this.reserve + this.left) this.runOut('memory');
  }

  runOut(shortage: Shortage): never {
    this.shortage ??= shortage;
    this.budget -= Math.max(0, this.reserve + this.left);
    this.left = -1;
    this.reserve = 0;
    this.stopped ??= new this.NativeError('out of fuel');
    throw this.stopped;
  }

  /** Runs a task in which any of the user's code that it reaches throws at once, at no cost. */
  withoutUserCode<Value>(task: () => Value): Value {
    const { left, reserve, budget, depth, shortage, stopped } = this;
    this.left = -1;
    this.reserve = 0;
    try {
      return task();
    } finally {
      Object.assign(this, { left, reserve, budget, depth, shortage, stopped });
    }
  }

  /** At the start of a function. Returns the depth to go back to. */
  enter(fuel: number, frames: number): number {
    const { depth } = this;
    this.burn(fuel);
    this.depth = depth + frames;
    if (depth > DEPTH_MAX) this.runOut('stack');
    return depth;
  }

  leave<Value>(depth: number, value: Value): Value {
    this.depth = depth;
    return value;
  }

  /** Overflows the stack now if it is about to. Later a lock may be held, and compiling a pattern would end the process. */
  probeStack(): void {
    if (this.depth > DEEP) Reflect.apply(Math.abs, undefined, STACK_PROBE);
  }

  /** Sees whatever is thrown. A limit of the engine may lie elsewhere on another replica, so it is final. */
  caught(thrown: unknown, depth = 0): unknown {
    this.depth = depth;
    if (this.isEngineLimit(thrown)) this.runOut('stack');
    this.burn(THROW);
    return thrown;
  }

  /** The result of an operator that may make a string or a bigint. */
  made<Value>(value: Value): Value {
    if (typeof value !== 'number') this.chargeMade(value);
    return value;
  }

  /** A value that, if it is a string, is about to be indexed. */
  touch<Value>(value: Value): Value {
    if (typeof value === 'string' && value.length >= ROPE_LENGTH_MIN) this.flatten(value.length);
    return value;
  }

  /** A value that, if it is a string, is about to be compared, hashed or parsed. */
  read<Value>(value: Value): Value {
    if (typeof value === 'string') this.burn(8 + (this.touch(value).length >> 3));
    return value;
  }

  /** The object of `object[key] = …`. The key goes through `slot`. */
  into(target: unknown): unknown {
    if (Array.isArray(target) && target.length <= DENSE_LENGTH_MAX) {
      this.room = target.length;
      return target;
    }
    if (ArrayBuffer.isView(target)) {
      this.room = SLICE;
      return this.floats.guard(target);
    }
    this.room = -1;
    this.target = target;
    return target;
  }

  slot(key: unknown): unknown {
    if (typeof key !== 'number' || key >= this.room || (key | 0) !== key || key < 0) this.grow(key);
    return key;
  }

  /** The argument of `Array`. */
  length(length: unknown): unknown {
    if (typeof length === 'number') this.charge(8 * BYTE * length);
    return length;
  }

  /** What is spread into arguments, which lie on the stack until the caller leaves. */
  pushed<Value>(items: Value): Value {
    this.push(this.sizeOf(this.spread(items)));
    return items;
  }

  push(count: number): void {
    this.depth += Math.floor(Math.min(count, SLICE) / ARGUMENTS_PER_FRAME);
    if (this.depth > DEPTH_MAX) this.runOut('stack');
  }

  /** What is spread into an array. */
  spread<Value>(items: Value): Value {
    this.charge((Array.isArray(items) ? 8 * BYTE : 2 * ELEMENT) * this.sizeOf(items));
    return items;
  }

  /** An object whose keys are about to be listed. */
  listed<Value>(object: Value): Value {
    if (object === undefined || object === null) return object;
    this.require(ENTRY * this.sizeOf(object));
    this.charge(ELEMENT * Object.keys(object).length);
    return object;
  }

  base(value: unknown): unknown {
    this.baseBits = typeof value === 'bigint' ? value.toString(16).length * 4 : 1;
    return value;
  }

  exponent(value: unknown): unknown {
    const bits = typeof value === 'bigint' ? this.baseBits * Number(value) : 0;
    if (bits > 4 * BIGINT_BITS.at(-1)!) this.runOut('memory');
    return value;
  }

  /** The number of characters, elements or entries, or 0 for anything else. */
  sizeOf(value: unknown): number {
    if (typeof value === 'string') return this.touch(value).length;
    if (typeof value !== 'object' || value === null) return 0;
    if (Array.isArray(value)) return value.length;
    const { Map: Maps, Set: Sets, ArrayBuffer: Buffers } = this.globals;
    if (ArrayBuffer.isView(value) || value instanceof Buffers) return value.byteLength;
    if (value instanceof Maps || value instanceof Sets) return Number(value.size);
    return this.iteratorSizes.get(value) ?? 0;
  }

  private isEngineLimit(thrown: unknown): boolean {
    const isRange = thrown instanceof RangeError || thrown instanceof this.globals.RangeError;
    return isRange && ENGINE_LIMITS.some((start) => `${thrown.message}`.startsWith(start));
  }

  private refill(): void {
    const total = this.reserve + this.left;
    if (total < 0) this.runOut('steps');
    this.left = Math.min(total, SLICE) | 0;
    this.reserve = total - this.left;
  }

  private chargeMade(value: unknown): void {
    if (typeof value === 'bigint') {
      const tier = BIGINT_BOUNDS.findIndex(([low, high]) => value > low && value < high);
      if (tier < 0) this.runOut('memory');
      // Multiplying takes more than linear time.
      this.burn(12 + (BIGINT_BITS[tier]! >> 4) * (1 + tier));
    } else if (typeof value === 'string') {
      const { length } = value;
      if (length > STRING_LENGTH_MAX) this.runOut('memory');
      this.burn(32 * BYTE + (length < ROPE_LENGTH_MIN ? length : 0));
      if (length < ROPE_LENGTH_MIN) return;
      // An earlier one of this length would be forgotten, and it is not a part of this one.
      this.flatten(length);
      this.ropes[length % ROPES] = length;
      this.anyRope = true;
    }
  }

  private flatten(length: number): void {
    if (this.ropes[length % ROPES] !== length) return;
    this.ropes[length % ROPES] = 0;
    this.charge(BYTE * length);
  }

  private grow(key: unknown): void {
    const { room, target } = this;
    const isPlain = typeof key === 'string' || typeof key === 'number';
    if (room >= 0) this.burn(key === room ? ELEMENT : ENTRY);
    else if (isPlain && target && Object.hasOwn(target, this.read(key))) this.burn(16);
    else this.burn(ENTRY);
  }
}
