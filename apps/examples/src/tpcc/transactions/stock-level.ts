import { procedure } from '@psmr/sdk';
import { read, scan } from '../database/rows.js';
import { keys, type Place, prefixes, ranges } from '../database/tables.js';

const RECENT_ORDERS = 20;

export interface StockLevelInput {
  readonly at: Place;
  readonly threshold: number;
}

/** Clause 2.8: how many recently sold items run low. They may be any, so it claims all the stock. */
export const stockLevel = procedure({
  keys: ({ at }: StockLevelInput) => ({
    readPrefix: [prefixes.orderBook(at), prefixes.stock(at.warehouse)],
  }),
  run(tx, { at, threshold }): number {
    const recent = scan(tx, ranges.lines(at), { reverse: true, limit: RECENT_ORDERS });
    const items = new Set(recent.flat().map(({ item }) => item));
    const isLow = (item: number): boolean =>
      read(tx, keys.stock(at.warehouse, item)).quantity < threshold;
    return [...items].filter(isLow).length;
  },
});
