// What the handshakes of clients and of peers have in common.

import { createHash, timingSafeEqual } from 'node:crypto';
import { InputError } from '@psmr/core';
import type { Channel } from './channel.js';
import { printable } from './errors.js';

export const PROTOCOL_VERSION = 1;
const NAME_LENGTH_SHOWN = 100;

/** A message of a handshake. Keys that this version does not know are ignored. */
export type Fields = Readonly<Record<string, unknown>>;

export async function receiveFields(channel: Channel): Promise<Fields> {
  const message = await channel.receive();
  if (message === null || Object.getPrototypeOf(message) !== Object.prototype) {
    throw badHandshake('a map');
  }
  return message as Fields;
}

/** The first message from either end, which carries the version. */
export async function receiveHello(channel: Channel): Promise<Fields> {
  const hello = await receiveFields(channel);
  const version = integerField(hello, 'psmr');
  if (version !== PROTOCOL_VERSION) {
    throw new InputError(
      'BAD_VERSION',
      `protocol version ${version} is not the supported version ${PROTOCOL_VERSION}; upgrade the older end`,
    );
  }
  return hello;
}

export function textField(fields: Fields, key: string): string {
  const value = fields[key];
  if (typeof value !== 'string') throw badHandshake(`a string in "${key}"`);
  return value;
}

export function optionalTextField(fields: Fields, key: string): string | undefined {
  return fields[key] === undefined || fields[key] === null ? undefined : textField(fields, key);
}

export function integerField(fields: Fields, key: string): number {
  const value = fields[key];
  if (typeof value === 'number' && Number.isSafeInteger(value) && value >= 0) return value;
  throw badHandshake(`a whole number in "${key}"`);
}

export function checkCluster(dialed: string, wanted: string | undefined): void {
  if (wanted === undefined || wanted === dialed) return;
  const [actual, expected] = [dialed, wanted].map((name) => printable(name, NAME_LENGTH_SHOWN));
  throw new InputError(
    'WRONG_CLUSTER',
    `the dialed replica is in cluster "${actual}", not "${expected}"; check the address and the data directory`,
  );
}

/** Comparing digests takes the same time wherever the two differ, and whatever their lengths. */
export function sameSecret(given: string, expected: string): boolean {
  const digest = (text: string): Buffer => createHash('sha256').update(text).digest();
  return timingSafeEqual(digest(given), digest(expected));
}

export function badHandshake(expected: string): InputError {
  return new InputError('MALFORMED', `malformed handshake: expected ${expected}`);
}
