import { InputError } from '@psmr/core';

export function checkedCount(name: string, value: number, max: number): number {
  if (Number.isInteger(value) && value >= 1 && value <= max) return value;
  throw new InputError('BAD_OPTION', `${name} is ${value}; give a whole number from 1 to ${max}`);
}
