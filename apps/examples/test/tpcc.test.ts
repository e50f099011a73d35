import { Reader, Writer } from '@psmr/core';
import { KvStore } from '@psmr/kvstore';
import { readResult, writeCommand } from '@psmr/kvstore/commands';
import { bundleProcedures } from '@psmr/sdk/procedures';
import { beforeAll, expect, test } from 'vitest';
import { keys, ranges } from '../dist/tpcc/database/tables.js';
import {
  checkConsistency,
  Inputs,
  MODULE,
  PROCEDURES,
  population,
  scaleOf,
} from '../dist/tpcc/index.js';

const scale = scaleOf({ warehouses: 2, customers: 20, items: 200 });
const at = { warehouse: 2, district: 3 };
const store = new KvStore({ capacityBytes: 2 ** 28 });
let slot = 0;
let placed = 0;
let rolledBack = 0;

function execute(command) {
  const [request, reply] = [new Writer(), new Writer()];
  writeCommand(request, command);
  const admitted = store.admit(new Reader(request.written()), { admin: true }) ?? request.written();
  store.execute(new Reader(admitted), reply, { timeMs: 1000, slot: ++slot, offset: 0 });
  return readResult(command, new Reader(reply.written()));
}

const call = (name, args) => execute({ op: 'call', name, args });
const get = (key) => JSON.parse(execute({ op: 'get', key }));
const put = (key, row) => execute({ op: 'put', key, value: JSON.stringify(row) });
const rows = (prefix) =>
  execute({ op: 'range', prefix, limit: 1000 }).entries.map(({ value }) => JSON.parse(value));

beforeAll(async () => {
  const bundle = await bundleProcedures(PROCEDURES);
  expect(execute({ op: 'deploy', bundle, module: MODULE }).warnings).toBeUndefined();
  for (const command of population(scale, 1)) execute(command);
  expect(await checkConsistency({ execute }, scale)).toBe(0);
  const inputs = new Inputs(scale, 2);
  for (let i = 0; i < 800; i++) {
    const { name, args, rollsBack } = inputs.next();
    if (rollsBack) {
      const { digest } = store.summary();
      expect(() => call(name, args)).toThrow('item number is not valid');
      expect(store.summary().digest).toBe(digest);
      rolledBack++;
    } else {
      call(name, args);
      if (name === 'newOrder') placed++;
    }
  }
});

test('the mix leaves the database consistent, with every order that did not roll back', async () => {
  expect(rolledBack).toBeGreaterThan(0);
  expect(await checkConsistency({ execute }, scale)).toBe(placed);
});

const plusOne = (column) => (row) => ({ ...row, [column]: row[column] + 1 });
const undelivered = (lines) => lines.map((line) => ({ ...line, deliveredMs: null }));

test.each([
  [1, keys.warehouseTakings(2), plusOne('yearToDate')],
  [2, keys.nextOrder(at), (id) => id + 1],
  [3, keys.newOrder(at, 1), () => 1],
  [4, keys.lines(at, 1), (lines) => lines.slice(1)],
  [5, keys.order(at, 1), (order) => ({ ...order, carrier: null })],
  [6, keys.order(at, 1), plusOne('lineCount')],
  [7, keys.lines(at, 1), undelivered],
  [8, keys.history(at, 1), plusOne('amount')],
  [9, keys.districtTakings(at), plusOne('yearToDate')],
  [12, keys.account(at, 1), plusOne('balance')],
])('condition %i fails when %s is tampered with', async (condition, key, tamper) => {
  const value = execute({ op: 'get', key });
  put(key, tamper(value && JSON.parse(value)));
  try {
    await expect(checkConsistency({ execute }, scale)).rejects.toThrow(`condition ${condition} in`);
  } finally {
    execute(value ? { op: 'put', key, value } : { op: 'del', key });
  }
});

test('an order is restocked, shown, counted by Stock-Level and delivered', () => {
  const stock = keys.stock(1, 7);
  put(stock, { ...get(stock), quantity: 12, remoteOrders: 0 });
  const wanted = [{ item: 7, supplier: 1, quantity: 3 }];
  const { id } = call('newOrder', { at, customer: 5, wanted });
  placed++;
  expect(get(stock)).toMatchObject({ quantity: 100, remoteOrders: 1 });
  const status = () => call('orderStatus', { at, customer: get(keys.customer(at, 5)).last });
  expect(status().order).toMatchObject({ id, carrier: null, allLocal: false });

  const items = new Set(
    rows(ranges.lines(at))
      .slice(-20)
      .flat()
      .map(({ item }) => item),
  );
  const low = [...items].filter((item) => get(keys.stock(2, item)).quantity < 50);
  expect(call('stockLevel', { at, threshold: 50 })).toBe(low.length);

  for (const oldest of rows(ranges.newOrders(at)))
    expect(call('delivery', { warehouse: 2, carrier: 4 })[2]).toBe(oldest);
  expect(status().order).toMatchObject({ id, carrier: 4 });
  expect(call('delivery', { warehouse: 2, carrier: 4 })[2]).toBeNull();
});

test('of those who share a last name, the middle one by first name pays', () => {
  for (const [i, first] of ['d', 'a', 'c', 'b'].entries())
    put(keys.name(at, { first, last: 'SAME' }, i + 1), i + 1);
  expect(call('payment', { at, home: at, customer: 'SAME', amount: 100 }).id).toBe(4);
});

test('the inputs have the standard shares', () => {
  const inputs = new Inputs(scaleOf({ warehouses: 8 }), 3);
  const calls = Array.from({ length: 30_000 }, () => inputs.next());
  const named = (wanted) => calls.filter(({ name }) => name === wanted);
  const expectShare = (all, isOne, percent) =>
    expect(Math.abs(all.filter(isOne).length / all.length / (percent / 100) - 1)).toBeLessThan(
      percent === 1 ? 0.2 : 0.07,
    );
  const mix = { newOrder: 45, payment: 43, orderStatus: 4, delivery: 4, stockLevel: 4 };
  for (const [name, percent] of Object.entries(mix))
    expectShare(calls, (one) => one.name === name, percent);
  const remoteLines = named('newOrder').flatMap(({ args }) =>
    args.wanted.map(({ supplier }) => supplier !== args.at.warehouse),
  );
  expectShare(remoteLines, Boolean, 1);
  expectShare(named('newOrder'), ({ rollsBack }) => rollsBack, 1);
  expectShare(named('payment'), ({ args }) => args.home.warehouse !== args.at.warehouse, 15);
  expectShare(named('payment'), ({ args }) => typeof args.customer === 'string', 60);
});
