// Fuel cannot see inside a built-in, so each is charged by the size of what it is given and what it gives.
// One that is not named here, such as one from a later version of Node, pays the linear price.

import { nestsTooDeep } from '../nesting.js';
import { plainNaN } from './float-arrays.js';
import { isCyclic, JSON_DEPTH_MAX, walkJson } from './json-walk.js';
import { BYTE, ELEMENT, ENTRY, type Meter } from './meter.js';

export type Native = (this: unknown, ...args: unknown[]) => unknown;

export interface Price {
  /** How many frames it counts as, if that is more than usual. */
  readonly frames?: number;
  /** It may change the arguments. */
  before?(meter: Meter, self: unknown, args: unknown[]): void;
  after?(meter: Meter, result: unknown, self: unknown, args: unknown[], native: Native): void;
}

const SHORT_JSON = 4096;
const OBJECT = 64 * BYTE;

/** Methods of arrays also work on anything with a length. */
function lengthOf(meter: Meter, items: unknown): number {
  const size = ArrayBuffer.isView(items) ? 0 : meter.sizeOf(items);
  if (size > 0 || typeof items !== 'object' || items === null) return size;
  return Math.max(0, Number((items as { length?: unknown }).length) || 0);
}

function chargeResult(meter: Meter, result: unknown): void {
  const isFlat = typeof result === 'string' || ArrayBuffer.isView(result);
  meter.charge((isFlat ? BYTE : Array.isArray(result) ? 8 * BYTE : ENTRY) * meter.sizeOf(result));
}

const constant = (fuel: number): Price => ({ before: (meter) => meter.burn(fuel) });

/** It walks its object and its arguments, and makes its result. */
export const linear: Price = {
  before(meter, self, args) {
    let size = lengthOf(meter, self);
    for (const arg of args) size += meter.sizeOf(arg);
    meter.charge(2 * size);
  },
  after(meter, result, self) {
    if (result !== self) chargeResult(meter, result);
  },
};

/** It does no more work than its result is long. */
const byResult: Price = {
  before: (meter, self) => meter.require(lengthOf(meter, self)),
  after: (meter, result) => chargeResult(meter, result),
};

/** Its callback pays, for as long as it goes on. */
const byCallback: Price = { before: byResult.before! };

/** A part of a string shares its memory. */
const sharing: Price = { before: (meter, self) => void meter.touch(self) };
const trimming: Price = {
  after: (meter, result, self) => meter.charge(meter.sizeOf(self) - meter.sizeOf(result)),
};
/** `exec` pays for the search. */
const matching: Price = { after: byResult.after! };
const comparing: Price = {
  before: (meter, self, [other]) => void meter.read(meter.touch(self) && other),
};
const moving = (perItem: number): Price => ({
  before: (meter, self) => meter.charge(perItem * lengthOf(meter, self)),
  after: (meter, result) => void (Array.isArray(result) && chargeResult(meter, result)),
});

/** It stops at what it finds. */
const searching: Price = {
  before: byResult.before!,
  after(meter, result, self, [wanted, from], native) {
    const length = lengthOf(meter, self);
    let passed = length;
    if (result === true && typeof self === 'string') passed = self.indexOf(String(wanted));
    else if (result === true) passed = Array.prototype.indexOf.call(self, wanted);
    else if (typeof result === 'number' && result >= 0) passed = result;
    const start = typeof from === 'number' && from >= 0 ? Math.min(from, length) : undefined;
    if (native.name !== 'lastIndexOf') passed -= start ?? 0;
    else passed = (start ?? length) - Math.max(0, Number(result));
    meter.charge(passed / (typeof self === 'string' ? 8 : 2) + meter.sizeOf(wanted) / 8);
  },
};

const sorting: Price = {
  before(meter, self, [compare]) {
    const length = lengthOf(meter, self);
    const perComparison = compare || ArrayBuffer.isView(self) ? 8 : 32;
    meter.charge(length * (16 + perComparison * (32 - Math.clz32(length))));
  },
  after: linear.after!,
};

const lengthening = (lengthAfter: (length: number, given: number) => number): Price => ({
  before: (meter, self, [given]) =>
    meter.charge(BYTE * lengthAfter(meter.sizeOf(self), Number(given) || 0)),
});

const iterating: Price = {
  after: (meter, result, self) =>
    void meter.iteratorSizes.set(result as object, lengthOf(meter, self)),
};

/** It makes an object for each item of its result. */
const listing = (perItem: number): Price => ({
  before(meter, self, [given]) {
    meter.require(perItem * Math.max(meter.sizeOf(given), meter.sizeOf(self) / 8));
    meter.charge(meter.sizeOf(self) / 2);
  },
  after: (meter, result) => meter.charge(perItem * meter.sizeOf(result)),
});

const collecting = (perItem: number): Price => ({
  before: (meter, _, [items]) => meter.charge(perItem * lengthOf(meter, items)),
});

const copyingProperties: Price = {
  before(meter, _, args) {
    for (const source of args.slice(args.length > 1 ? 1 : 0)) meter.listed(source);
  },
};

const flattening: Price = {
  before(meter, self, [depth = 1]) {
    const walk = (items: unknown[], levels: number): void => {
      const outer = meter.enter(OBJECT, 4);
      meter.charge(ELEMENT * items.length);
      if (levels >= 1) for (const item of items) if (Array.isArray(item)) walk(item, levels - 1);
      meter.depth = outer;
    };
    if (Array.isArray(self)) walk(self, Number(depth));
    else meter.charge(ELEMENT * lengthOf(meter, self));
  },
};

const parsing: Price = {
  frames: 16,
  before(meter, _, [text, reviver]) {
    if (typeof text !== 'string') return;
    if (reviver && nestsTooDeep(text, JSON_DEPTH_MAX)) meter.runOut('stack');
    // A short text is not worth a look, and pays as if it were dense with objects.
    meter.charge(200 + (text.length < SHORT_JSON ? 10 : 2) * BYTE * text.length);
    if (text.length < SHORT_JSON) return;
    let price = 0;
    for (let i = 0; i < text.length; i++) {
      const code = text.charCodeAt(i) | 0x20;
      // With that bit, a bracket reads as a brace.
      price += code === 0x7b ? OBJECT : code === 0x2c ? ELEMENT : 0;
    }
    meter.charge(price);
  },
};

const printing: Price = {
  frames: 16,
  before(meter, _, [value, replacer]) {
    // A function that is called for each part pays for it, and a cycle is the engine's to report.
    if (typeof replacer === 'function' || walkJson(meter, value, JSON_DEPTH_MAX)) return;
    if (!replacer && !isCyclic(meter, value)) meter.runOut('stack');
  },
  after(meter, json) {
    if (typeof json !== 'string') return;
    meter.charge(200 + BYTE * json.length);
    if (nestsTooDeep(json, JSON_DEPTH_MAX)) meter.runOut('stack');
  },
};

const storingFloat = (index: number): Price => ({
  before(_, __, args) {
    args[index] = plainNaN(args[index]);
  },
});

const storingFloats: Price = {
  before(meter, self, args) {
    meter.charge(lengthOf(meter, args[0]) * (ArrayBuffer.isView(args[0]) ? 0.5 : 4));
    if (meter.floats.isExposed(self)) args[0] = Array.from(args[0] as ArrayLike<unknown>, plainNaN);
  },
};

const filling: Price = {
  before(meter, self, args) {
    const [, start, end] = args;
    const length = lengthOf(meter, self);
    const isPart = typeof start === 'number' && typeof end === 'number' && start >= 0 && end >= 0;
    const count = isPart ? Math.min(length, end - start) : length;
    // So long an array is a hash table, and `Array` has not paid for that.
    meter.charge(count * (Array.isArray(self) && length > 2 ** 25 ? ENTRY : 1));
    if (meter.floats.isExposed(self)) args[0] = plainNaN(args[0]);
  },
};

const applying = (index: number): Price => ({
  before(meter, _, args) {
    const count = lengthOf(meter, args[index]);
    meter.charge(ELEMENT * count);
    meter.push(count);
  },
});

const copyingWithin: Price = {
  before(meter, self, [, start, end]) {
    const isPart = typeof start === 'number' && typeof end === 'number' && start >= 0 && end >= 0;
    meter.charge(Math.min(lengthOf(meter, self), isPart ? end - start : Infinity));
  },
};

/** The engine cuts the first element off a short array, and moves all those of a long one. */
const shifting: Price = {
  before: (meter, self) =>
    meter.charge(lengthOf(meter, self) < 2 ** 14 ? 200 : lengthOf(meter, self) / 8),
};

const inserting = (has: (key: never) => boolean): Price => ({
  before: (meter, self, [key]) => meter.burn(has.call(self, meter.read(key) as never) ? 0 : ENTRY),
});

const ofBigInt: Price = {
  before: (meter, self) => meter.charge(200 + 16 * BigInt(self as bigint).toString(16).length),
};

/** Null leaves a built-in as it is. It takes constant time, and the call's own price covers it. */
type Prices = Readonly<Record<string, Price | null>>;

const ofAnyArray: Prices = {
  'at pop push': null,
  'entries keys values': iterating,
  'every find findIndex findLast findLastIndex some': byCallback,
  'includes indexOf lastIndexOf': searching,
  'sort toSorted': sorting,
  slice: byResult,
  fill: filling,
  copyWithin: copyingWithin,
  'join toString': { ...moving(32), after: (meter, result) => chargeResult(meter, result) },
};

const ofCollections: Prices = {
  'clear delete get has': null,
  'entries keys values': iterating,
};

/** By the path of their owner, and then by their names. `*` stands for all that are not named. */
export const PRICES: Readonly<Record<string, Prices>> = {
  globalThis: {
    '*': null,
    'decodeURI decodeURIComponent encodeURI encodeURIComponent escape unescape': linear,
    'parseFloat parseInt': linear,
  },
  Array: { isArray: null, from: collecting(2 * ELEMENT) },
  'Array.prototype': {
    ...ofAnyArray,
    shift: shifting,
    'unshift splice': moving(1 / 8),
    flat: flattening,
  },
  TypedArray: { from: collecting(ELEMENT) },
  'TypedArray.prototype': { ...ofAnyArray, set: storingFloats, subarray: constant(2 * OBJECT) },
  ArrayBuffer: { '*': null },
  'ArrayBuffer.prototype': {
    slice: { after: (meter, result) => meter.charge(BYTE * meter.sizeOf(result)) },
    'resize transfer transferToFixedLength': lengthening(Math.max),
  },
  'DataView.prototype': { '*': null, 'setFloat16 setFloat32 setFloat64': storingFloat(1) },
  String: {},
  'String.prototype': {
    'at charAt charCodeAt codePointAt toString valueOf': null,
    'slice substr substring': sharing,
    'trim trimEnd trimStart': trimming,
    'match matchAll search': matching,
    'startsWith endsWith': comparing,
    'includes indexOf lastIndexOf': searching,
    repeat: lengthening((length, times) => length * times),
    'padEnd padStart': lengthening((length, wanted) => (wanted > length ? wanted : 0)),
    split: listing(2 * ELEMENT),
  },
  Object: {
    'getPrototypeOf hasOwn is isExtensible': null,
    'getOwnPropertyNames getOwnPropertySymbols keys values': listing(ELEMENT),
    entries: listing(OBJECT + ELEMENT),
    'assign defineProperties freeze getOwnPropertyDescriptors isFrozen isSealed seal':
      copyingProperties,
    'fromEntries groupBy': collecting(ENTRY),
    '*': constant(OBJECT),
  },
  Reflect: {
    apply: applying(2),
    construct: applying(1),
    ownKeys: listing(ELEMENT),
    '*': constant(ENTRY),
  },
  'Function.prototype': { call: null, apply: applying(1), bind: constant(OBJECT) },
  Map: { groupBy: collecting(ENTRY) },
  'Map.prototype': { ...ofCollections, set: inserting(Map.prototype.has) },
  'Set.prototype': { ...ofCollections, add: inserting(Set.prototype.has) },
  'WeakMap.prototype': { '*': null, set: constant(ENTRY) },
  'WeakSet.prototype': { '*': null, add: constant(ENTRY) },
  JSON: { parse: parsing, stringify: printing },
  Number: { '*': null, 'parseFloat parseInt': linear },
  'Number.prototype': { valueOf: null, '*': constant(OBJECT) },
  BigInt: { '*': { after: (meter, result) => void meter.made(result) } },
  'BigInt.prototype': { valueOf: null, '*': ofBigInt },
  'Date.prototype': {
    'getTime valueOf': null,
    'toISOString toString toUTCString': constant(800),
    '*': constant(32),
  },
  'Generator.prototype': { '*': constant(32 * BYTE) },
  'Iterator.prototype': { '*': moving(ELEMENT) },
};

const bytes: Price = {
  before: (meter, _, [given]) =>
    meter.require(BYTE * (typeof given === 'number' ? given : lengthOf(meter, given))),
  after(meter, result, _, [given]) {
    // A view of a buffer allocates nothing.
    const isView = Object.prototype.toString.call(given) === '[object ArrayBuffer]';
    if (
      isView &&
      ArrayBuffer.isView(result) &&
      /Float/.test(Object.prototype.toString.call(result))
    ) {
      meter.floats.noteExposed(given as object);
    }
    meter.charge(2 * OBJECT + (isView ? 0 : BYTE * meter.sizeOf(result)));
  },
};

/** Constructors, by their names. */
export const CONSTRUCTOR_PRICES: Prices = {
  'ArrayBuffer BigInt64Array BigUint64Array Float16Array Float32Array Float64Array': bytes,
  'Int8Array Int16Array Int32Array Uint8Array Uint8ClampedArray Uint16Array Uint32Array': bytes,
  'Map Set WeakMap WeakSet': {
    before: (meter, _, [items]) => meter.charge(3 * OBJECT + ENTRY * meter.sizeOf(items)),
  },
  'Error AggregateError EvalError RangeError ReferenceError SyntaxError TypeError URIError':
    constant(4000),
  BigInt: {
    before: (meter, _, [given]) => meter.charge(64 * meter.sizeOf(given)),
    after: (meter, result) => void meter.made(result),
  },
  RegExp: { before: (meter, _, [source]) => meter.charge(1000 + 200 * meter.sizeOf(source)) },
};
