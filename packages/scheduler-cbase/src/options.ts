import { InputError } from '@psmr/core';

export const WINDOW_DEFAULT = 4096;
/** The graph has a bit for each pair of its vertices. */
export const WINDOW_MAX = 2 ** 17;

export function requireRange(name: string, value: number, max: number): void {
  if (!Number.isInteger(value) || value < 1 || value > max) {
    throw new InputError('BAD_OPTION', `${name} is ${value}; give a whole number from 1 to ${max}`);
  }
}
