// Each checks one field of a message that came off the network.

import { InputError } from '@psmr/core';

export function count(value: unknown): number {
  if (Number.isSafeInteger(value) && (value as number) >= 0) return value as number;
  throw new InputError('MALFORMED', 'expected an integer from 0 to 2^53');
}

export function bytes(value: unknown): Uint8Array {
  if (value instanceof Uint8Array) return value;
  throw new InputError('MALFORMED', 'expected bytes');
}

export function text(value: unknown, lengthMax: number): string {
  if (typeof value === 'string' && value.length <= lengthMax) return value;
  throw new InputError('MALFORMED', `expected a string of at most ${lengthMax} characters`);
}
