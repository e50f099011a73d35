// The numbers and bounds on which the Redis listener and the store must agree. They are in logs for
// ever: a new meaning gets a new opcode.

import { opcodes } from '../wire.js';

export { Glob } from './glob.js';

export const redisOpcodes = {
  get: opcodes.get,
  put: opcodes.put,
  del: opcodes.del,
  incr: opcodes.incr,
  call: opcodes.call,
  sequence: 32,
  watch: 33,
  set: 34,
  putNew: 35,
  append: 36,
  getRange: 37,
  setRange: 38,
  length: 39,
  rename: 40,
  expire: 41,
  deadline: 42,
  keys: 43,
  count: 44,
  clear: 45,
} as const;

/** What becomes of a key's deadline. In a command, a number of milliseconds follows. */
export const expiries = { never: 0, keep: 1, after: 2, at: 3 } as const;

/** Bits of `set`. */
export const setFlags = { ifAbsent: 1, ifPresent: 2, returnOld: 4 } as const;

/** Bits of `expire`. No deadline counts as later than any. */
export const expireFlags = { ifNone: 1, ifAny: 2, ifLater: 4, ifEarlier: 8 } as const;

export const redisLimits = {
  stepsMax: 8192,
  /** Matching a key takes at most its length times the pattern's. */
  patternBytesMax: 1024,
  /** In the year 287,396. A later deadline becomes this one. */
  deadlineMsMax: Number.MAX_SAFE_INTEGER,
} as const;
