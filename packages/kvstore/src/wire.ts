// The numbers and bounds on which the client's codec and the store must agree.

import { InputError } from '@psmr/core';

/** The first element of a command. */
export const opcodes = {
  get: 1,
  put: 2,
  del: 3,
  incr: 4,
  cas: 5,
  txn: 6,
  scan: 7,
  cost: 8,
  reclaim: 9,
  deploy: 10,
  call: 11,
  resolvedCall: 12,
  rewind: 13,
  range: 14,
  delRange: 15,
  entry: 16,
  install: 17,
  undeploy: 18,
  procedures: 19,
  top: 20,
  prepare: 21,
  readCall: 22,
  postpone: 23,
  now: 24,
  enqueue: 25,
  renew: 26,
} as const;

/** The first element of a transaction's condition. */
export const testCodes = {
  exists: 1,
  equals: 2,
  notEquals: 3,
  atLeast: 4,
  atMost: 5,
  revision: 6,
} as const;

/** Bits of `range`. */
export const rangeFlags = { reverse: 1, keysOnly: 2 } as const;

export const storeLimits = {
  keyBytesMax: 64 * 1024,
  valueBytesMax: 4 * 1024 * 1024,
  /** About 8,900 years. Added to any real clock, it is still an exact number. */
  ttlMsMax: 2 ** 48,
  scanEntriesMax: 10_000,
  /** The keys that one page of a range looks at, and that one step of `delRange` removes. */
  rangeKeysMax: 10_000,
  delRangeKeysMax: 4096,
  /** Sleep and spin together. */
  costUsMax: 1_000_000,
  bundleBytesMax: 2 * 1024 * 1024,
  /** All modules together, as they are stored. */
  codeBytesMax: 6 * 1024 * 1024,
  modulesMax: 64,
  /** In one module. */
  proceduresMax: 256,
  procedureNameBytesMax: 128,
  /** A call's arguments, and its result, as JSON. */
  jsonBytesMax: 1024 * 1024,
  /** The keys that one call declares. */
  callKeyBytesMax: 2 * 1024 * 1024,
  /** The keys that one call has put or deleted. Only one that claims a prefix can come near it. */
  callChangesMax: 16_384,
  /** The values that one call has put, and not replaced or deleted. */
  callWriteBytesMax: 8 * 1024 * 1024,
} as const;

/** The keys of the locks' queues begin with this. Each ends in its own revision, as decimal digits. */
export const lockKeys = { prefix: 'psmr/locks/', digits: 19 } as const;

/** An entry's header and rounding, and its cells in a table and a queue. */
export const ENTRY_OVERHEAD_BYTES = 128;

/** The first line of a bundle of procedures. It carries the format's version. */
export const BUNDLE_HEADER = '// psmr procedures 1';

export function malformed(message: string): InputError {
  return new InputError('MALFORMED', message);
}

export function checkSize(what: string, bytes: number, bytesMax: number): void {
  if (bytes > bytesMax) {
    throw new InputError('TOO_LARGE', `${what} has ${bytes} bytes; keep it to ${bytesMax}`);
  }
}

export function checkRange(what: string, value: unknown, min: number, max: number): number {
  if (typeof value === 'number' && Number.isInteger(value) && value >= min && value <= max) {
    return value;
  }
  throw malformed(`${what} must be a whole number from ${min} to ${max}`);
}

/** The empty name is that of the unnamed module. */
export function checkModuleName(name: unknown): string {
  if (typeof name === 'string' && /^[\w.@/-]{0,64}$/.test(name)) return name;
  throw malformed("a module's name is up to 64 letters, digits and the signs _ . @ / -");
}

export function fitsInt64(value: bigint): boolean {
  return BigInt.asIntN(64, value) === value;
}

export function checkInt64(what: string, value: unknown): bigint {
  const whole = Number.isSafeInteger(value) ? BigInt(value as number) : value;
  if (typeof whole === 'bigint' && fitsInt64(whole)) return whole;
  throw malformed(`${what} must be an exact integer that fits 64 bits with a sign`);
}

export function checkRevision(value: unknown): bigint {
  if (typeof value === 'bigint' && value >= 0n && fitsInt64(value)) return value;
  throw malformed('a revision must be a bigint that the store gave, or 0n for an absent key');
}
