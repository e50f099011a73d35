import { procedure, type RangeTx } from '@psmr/sdk';
import { find, read, sumOf, update, write } from '../database/rows.js';
import { keys, type OrderLine, type Place, prefixes } from '../database/tables.js';

export const UNKNOWN_ITEM = 'UNKNOWN_ITEM';
const WHOLE = 10_000;

type Wanted = Pick<OrderLine, 'item' | 'supplier' | 'quantity'>;

export interface NewOrderInput {
  readonly at: Place;
  readonly customer: number;
  readonly wanted: readonly Wanted[];
}

interface Supplied {
  readonly line: OrderLine;
  readonly shown: { name: string; price: number; amount: number; left: number; brand: boolean };
}

/** Clause 2.4. The order's id is not known until it runs, so it claims the district's order book. */
export const newOrder = procedure({
  keys: ({ at, customer, wanted }: NewOrderInput) => ({
    read: [
      keys.warehouse(at.warehouse),
      keys.district(at),
      keys.customer(at, customer),
      ...wanted.map(({ item }) => keys.item(item)),
    ],
    write: wanted.map(({ supplier, item }) => keys.stock(supplier, item)),
    writePrefix: [prefixes.orderBook(at)],
  }),
  run(tx, { at, customer, wanted }) {
    const tax = read(tx, keys.warehouse(at.warehouse)).tax + read(tx, keys.district(at)).tax;
    const { last, credit, discount } = read(tx, keys.customer(at, customer));
    const id = read(tx, keys.nextOrder(at));
    write(tx, keys.nextOrder(at), id + 1);
    write(tx, keys.order(at, id), {
      id,
      customer,
      enteredMs: tx.now(),
      carrier: null,
      lineCount: wanted.length,
      allLocal: wanted.every(({ supplier }) => supplier === at.warehouse),
    });
    write(tx, keys.newOrder(at, id), id);
    write(tx, keys.latestOrder(at, customer), id);

    const supplied = wanted.map((one) => supply(tx, at, one));
    const lines = supplied.map(({ line }) => line);
    write(tx, keys.lines(at, id), lines);
    const subtotal = sumOf(lines, ({ amount }) => amount);
    const total = Math.round(subtotal * (1 - discount / WHOLE) * (1 + tax / WHOLE));
    return { id, last, credit, discount, tax, total, lines: supplied.map(({ shown }) => shown) };
  },
});

function supply(tx: RangeTx, at: Place, { item, supplier, quantity }: Wanted): Supplied {
  const found = find(tx, keys.item(item));
  // Throwing undoes all that the call has written so far.
  if (!found) {
    throw Object.assign(new Error('item number is not valid'), {
      code: UNKNOWN_ITEM,
      data: { item },
    });
  }
  const stock = update(tx, keys.stock(supplier, item), (row) => {
    row.quantity -= quantity;
    if (row.quantity < 10) row.quantity += 91;
    row.yearToDate += quantity;
    row.orders++;
    if (supplier !== at.warehouse) row.remoteOrders++;
  });
  const { name, price, data } = found;
  const amount = quantity * price;
  const info = stock.info[at.district - 1]!;
  const brand = data.includes('ORIGINAL') && stock.data.includes('ORIGINAL');
  return {
    line: { item, supplier, quantity, amount, deliveredMs: null, info },
    shown: { name, price, amount, left: stock.quantity, brand },
  };
}
