import { InputError } from '@psmr/core';
import { type Bytes, endsOf, type Range } from '@psmr/kvstore/commands';
import type { RequestOptions } from '../options.js';
import type { Ends } from './subscription.js';

export type WatchTarget = { readonly key: Bytes } | Range;

export interface WatchOptions extends RequestOptions {
  /** Starts with the first event after this revision. Without it, the watch starts now. */
  readonly after?: bigint | undefined;
}

/** Throws an `InputError` for a bad target or revision. */
export function watchedEnds(target: WatchTarget, after: unknown): Ends {
  if (after !== undefined && !(typeof after === 'bigint' && after >= 0n && after < 2n ** 63n)) {
    throw malformed('after must be a revision, which is a bigint such as an event has');
  }
  if (typeof target !== 'object' || target === null || target instanceof Uint8Array) {
    throw malformed('say what to watch as { key }, { prefix } or { from, to }');
  }
  const fields = Object.keys(target);
  const unknown = fields.find((field) => !['key', 'prefix', 'from', 'to'].includes(field));
  if (unknown)
    throw malformed(`a watch has no field ${unknown}; it takes key, prefix, or from and to`);
  if (!('key' in target)) return endsOf(target);
  if (fields.length > 1) throw malformed('a watch has either a key or a range; give only one');
  if (typeof target.key !== 'string' && !(target.key instanceof Uint8Array)) {
    throw malformed('a key must be a string or a Uint8Array');
  }
  const { from } = endsOf({ from: target.key });
  return { from, to: Buffer.concat([from, Buffer.of(0)]) };
}

function malformed(message: string): InputError {
  return new InputError('MALFORMED', message);
}
