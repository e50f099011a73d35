import { procedure } from '@psmr/sdk';
import { read } from '../database/rows.js';
import { keys, type Place, prefixes } from '../database/tables.js';
import { type CustomerChoice, customerId } from './customer.js';

export interface OrderStatusInput {
  readonly at: Place;
  readonly customer: CustomerChoice;
}

/** Clause 2.6: a customer's latest order. */
export const orderStatus = procedure({
  keys: ({ at, customer }: OrderStatusInput) =>
    typeof customer === 'number'
      ? {
          read: [keys.customer(at, customer), keys.account(at, customer)],
          readPrefix: [prefixes.orderBook(at)],
        }
      : { readPrefix: [prefixes.customers(at), prefixes.accounts(at), prefixes.orderBook(at)] },
  run(tx, { at, customer }) {
    const id = customerId(tx, at, customer);
    const { first, middle, last } = read(tx, keys.customer(at, id));
    const { balance } = read(tx, keys.account(at, id));
    const order = read(tx, keys.order(at, read(tx, keys.latestOrder(at, id))));
    return { first, middle, last, balance, order, lines: read(tx, keys.lines(at, order.id)) };
  },
});
