import { InputError } from './errors.js';

/** Returns an option that counts something, or throws `BAD_OPTION` if it is out of range. */
export function checkedCount(name: string, value: number, max: number, min = 1): number {
  if (Number.isInteger(value) && value >= min && value <= max) return value;
  const remedy = `give a whole number from ${min} to ${max}`;
  throw new InputError('BAD_OPTION', `${name} is ${value}; ${remedy}`);
}
