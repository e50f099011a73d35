// What a call may touch: how `keys` says it, and how the log does.

import { isUint8Array } from 'node:util/types';
import { InputError, limits, type Writer } from '@psmr/core';
import { writeKey } from '../../codec/fields.js';
import type { Bytes } from '../../codec/types.js';
import { storeLimits } from '../../wire.js';
import type { Claims } from '../types.js';

export type AllClaims = Required<Claims>;

const NONE: readonly Bytes[] = [];

/** Of a procedure with no `keys`. */
export const EVERYTHING: AllClaims = {
  read: NONE,
  write: NONE,
  readPrefix: NONE,
  writePrefix: [''],
};

/** Returns a copy, or nothing if there are too many. Code that the first release deployed has no `prefixes`. */
export function checkedClaims(declared: unknown, prefixes: boolean): AllClaims | undefined {
  if (typeof declared !== 'object' || !declared || Array.isArray(declared))
    throw notClaims(prefixes);
  for (const field in declared) {
    if (field === 'read' || field === 'write') continue;
    if (!prefixes || (field !== 'readPrefix' && field !== 'writePrefix')) throw notClaims(prefixes);
  }
  const { read = NONE, write = NONE, readPrefix = NONE, writePrefix = NONE } = declared as Claims;
  if (![read, write, readPrefix, writePrefix].every(Array.isArray)) throw notClaims(prefixes);
  const count = read.length + write.length + readPrefix.length + writePrefix.length;
  if (count > limits.keysPerCommandMax) return undefined;
  return {
    read: copied(read),
    write: copied(write),
    readPrefix: copied(readPrefix),
    writePrefix: copied(writePrefix),
  };
}

export function hasPrefixes({ readPrefix, writePrefix }: AllClaims): boolean {
  return readPrefix.length + writePrefix.length > 0;
}

/** Appends two arrays, or four if there are prefixes. */
export function writeClaims(out: Writer, claims: AllClaims, procedure: string): void {
  const { read, write, readPrefix, writePrefix } = claims;
  let roomBytes: number = storeLimits.callKeyBytesMax;
  for (const keys of hasPrefixes(claims) ? [read, write, readPrefix, writePrefix] : [read, write]) {
    out.arrayHeader(keys.length);
    for (const key of keys) {
      const start = out.length;
      writeKey(out, key);
      const bytes = out.length - start;
      // Less its header.
      roomBytes -= bytes - (bytes < 2 ** 8 + 2 ? 2 : bytes < 2 ** 16 + 3 ? 3 : 5);
      if (roomBytes >= 0) continue;
      const message = `a call's keys may take ${storeLimits.callKeyBytesMax} bytes in all; split it`;
      throw new InputError('TOO_LARGE', `${procedure}: ${message}`);
    }
  }
}

function notClaims(prefixes: boolean): Error {
  return new Error(
    prefixes
      ? 'it must return an object with any of the arrays read, write, readPrefix and writePrefix'
      : 'it must return { read: [...], write: [...] }, with either or both; for prefixes, deploy it again at cluster level 2',
  );
}

function copied(list: readonly unknown[]): readonly Bytes[] {
  if (list === NONE) return NONE;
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
