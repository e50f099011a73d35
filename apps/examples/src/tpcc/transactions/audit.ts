// The consistency conditions of clause 3.3.2, by their numbers there. Two are left out: 10 needs the
// history of every warehouse at once, and 11 holds only until the first Delivery.

import { procedure, type RangeTx } from '@psmr/sdk';
import { find, read, scan, sumOf } from '../database/rows.js';
import { districtsOf, keys, type Place, prefixes, ranges } from '../database/tables.js';

const FUEL_MS = 60_000;

interface Audit {
  /** The numbers of the conditions that do not hold. */
  readonly broken: number[];
}

export const auditWarehouse = procedure({
  keys: (warehouse: number) => ({
    read: [keys.warehouseTakings(warehouse), ...districtsOf(warehouse).map(keys.districtTakings)],
    readPrefix: districtsOf(warehouse).map(prefixes.history),
  }),
  fuelMs: FUEL_MS,
  run(tx, warehouse): Audit {
    const { yearToDate } = read(tx, keys.warehouseTakings(warehouse));
    const districts = districtsOf(warehouse).map((at) => ({
      taken: read(tx, keys.districtTakings(at)).yearToDate,
      recorded: sumOf(scan(tx, prefixes.history(at)), ({ amount }) => amount),
    }));
    const broken = brokenAmong({
      1: yearToDate === sumOf(districts, ({ taken }) => taken),
      8: yearToDate === sumOf(districts, ({ recorded }) => recorded),
      9: districts.every(({ taken, recorded }) => taken === recorded),
    });
    return { broken };
  },
});

export const auditDistrict = procedure({
  keys: (at: Place) => ({ readPrefix: [prefixes.orderBook(at), prefixes.accounts(at)] }),
  fuelMs: FUEL_MS,
  run(tx, at): Audit & { orders: number } {
    const latest = read(tx, keys.nextOrder(at)) - 1;
    const waiting = scan(tx, ranges.newOrders(at));
    const isWaiting = new Set(waiting);
    const orders = scan(tx, ranges.orders(at)).map((order) => ({
      ...order,
      lines: find(tx, keys.lines(at, order.id)) ?? [],
    }));
    const charged = new Map<number, number>();
    for (const { customer, lines } of orders) {
      const delivered = sumOf(lines, (line) => (line.deliveredMs === null ? 0 : line.amount));
      charged.set(customer, (charged.get(customer) ?? 0) + delivered);
    }
    const broken = brokenAmong({
      2: orders.at(-1)?.id === latest && (waiting.at(-1) ?? latest) === latest,
      3: waiting.length === 0 || waiting.at(-1)! - waiting[0]! + 1 === waiting.length,
      4: sumOf(orders, ({ lineCount }) => lineCount) === countLines(tx, at),
      5: orders.every(({ id, carrier }) => (carrier === null) === isWaiting.has(id)),
      6: orders.every(({ lineCount, lines }) => lineCount === lines.length),
      7: orders.every(({ carrier, lines }) =>
        lines.every(({ deliveredMs }) => (deliveredMs === null) === (carrier === null)),
      ),
      // Customers are numbered from 1, with no gaps.
      12: scan(tx, prefixes.accounts(at)).every(
        ({ balance, paidYearToDate }, i) => balance + paidYearToDate === (charged.get(i + 1) ?? 0),
      ),
    });
    return { broken, orders: orders.length };
  },
});

/** It also counts the lines that belong to no order. */
function countLines(tx: RangeTx, at: Place): number {
  return sumOf(scan(tx, ranges.lines(at)), (lines) => lines.length);
}

function brokenAmong(conditions: Record<number, boolean>): number[] {
  return Object.entries(conditions).flatMap(([number, holds]) => (holds ? [] : [Number(number)]));
}
