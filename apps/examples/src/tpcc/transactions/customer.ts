import type { RangeTx } from '@psmr/sdk';
import { scan } from '../database/rows.js';
import { type Place, ranges } from '../database/tables.js';

/** An id, or a last name. */
export type CustomerChoice = number | string;

/** Of those who share a last name, it takes the middle one by first name. */
export function customerId(tx: RangeTx, home: Place, choice: CustomerChoice): number {
  if (typeof choice === 'number') return choice;
  const ids = scan(tx, ranges.named(home, choice));
  const id = ids[Math.ceil(ids.length / 2) - 1];
  if (id === undefined) throw new Error(`no customer is named ${choice}`);
  return id;
}
