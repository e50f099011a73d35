import { procedure, type RangeTx } from '@psmr/sdk';
import { scan, sumOf, update } from '../database/rows.js';
import { districtsOf, keys, type Place, prefixes, ranges } from '../database/tables.js';

export interface DeliveryInput {
  readonly warehouse: number;
  readonly carrier: number;
}

/** Clause 2.7. Returns the order that it delivered in each district, or null where none waited. */
export const delivery = procedure({
  keys: ({ warehouse }: DeliveryInput) => ({
    writePrefix: districtsOf(warehouse).flatMap((at) => [
      prefixes.orderBook(at),
      prefixes.accounts(at),
    ]),
  }),
  run: (tx, { warehouse, carrier }) =>
    districtsOf(warehouse).map((at) => deliverOldest(tx, at, carrier)),
});

function deliverOldest(tx: RangeTx, at: Place, carrier: number): number | null {
  const [id] = scan(tx, ranges.newOrders(at), { limit: 1 });
  if (id === undefined) return null;
  tx.delete(keys.newOrder(at, id));
  const { customer } = update(tx, keys.order(at, id), (order) => {
    order.carrier = carrier;
  });
  const lines = update(tx, keys.lines(at, id), (rows) => {
    for (const line of rows) line.deliveredMs = tx.now();
  });
  update(tx, keys.account(at, customer), (account) => {
    account.balance += sumOf(lines, ({ amount }) => amount);
    account.deliveries++;
  });
  return id;
}
