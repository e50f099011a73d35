// The initial database of clause 4.3.3.

import type { Command, Operation } from '@psmr/sdk';
import {
  type Address,
  type Customer,
  DISTRICTS,
  districtsOf,
  type Key,
  keys,
  type Place,
  type Site,
} from '../database/tables.js';
import { Dice, LAST_NAMES, lastName } from './dice.js';
import type { Scale } from './scale.js';

const ROWS_PER_COMMAND = 200;
const LOADED_MS = Date.UTC(2020, 0, 1);
/** What each customer has paid so far. */
const FIRST_PAYMENT = 1000;
const DELIVERED_SHARE = 0.7;
const LAST_NAME_SHIFT = 157;

type Rows = Generator<Operation>;

/** Commands that write every row. They may run in any order. */
export function* population(scale: Scale, seed: number): Generator<Command> {
  let commands: Operation[] = [];
  for (const row of allRows(scale, new Dice(seed))) {
    if (commands.push(row) < ROWS_PER_COMMAND) continue;
    yield { op: 'txn', commands };
    commands = [];
  }
  if (commands.length > 0) yield { op: 'txn', commands };
}

function* allRows(scale: Scale, dice: Dice): Rows {
  for (let item = 1; item <= scale.items; item++) {
    yield put(keys.item(item), {
      image: dice.integer(1, 10_000),
      name: dice.text(14, 24),
      price: dice.integer(100, 10_000),
      data: itemData(dice),
    });
  }
  const takings = (payments: number) => ({ yearToDate: payments * FIRST_PAYMENT, payments });
  for (let warehouse = 1; warehouse <= scale.warehouses; warehouse++) {
    yield put(keys.warehouse(warehouse), site(dice));
    yield put(keys.warehouseTakings(warehouse), takings(DISTRICTS.length * scale.customers));
    yield* stockRows(warehouse, scale, dice);
    for (const at of districtsOf(warehouse)) {
      yield put(keys.district(at), site(dice));
      yield put(keys.districtTakings(at), takings(scale.customers));
      yield* customerRows(at, scale, dice);
      yield* orderRows(at, scale, dice);
    }
  }
}

function* stockRows(warehouse: number, { items }: Scale, dice: Dice): Rows {
  for (let item = 1; item <= items; item++) {
    yield put(keys.stock(warehouse, item), {
      quantity: dice.integer(10, 100),
      yearToDate: 0,
      orders: 0,
      remoteOrders: 0,
      info: DISTRICTS.map(() => dice.text(24)),
      data: itemData(dice),
    });
  }
}

function* customerRows(at: Place, { customers }: Scale, dice: Dice): Rows {
  for (let id = 1; id <= customers; id++) {
    const name =
      id <= LAST_NAMES ? id - 1 : dice.nonUniform(255, LAST_NAME_SHIFT, 0, LAST_NAMES - 1);
    const customer: Customer = {
      first: dice.text(8, 16),
      middle: 'OE',
      last: lastName(name),
      address: address(dice),
      phone: dice.digits(8) + dice.digits(8),
      sinceMs: LOADED_MS,
      credit: dice.percent(10) ? 'BC' : 'GC',
      creditLimit: 5_000_000,
      discount: dice.integer(0, 5000),
    };
    yield put(keys.customer(at, id), customer);
    yield put(keys.name(at, customer, id), id);
    yield put(keys.account(at, id), {
      balance: -FIRST_PAYMENT,
      paidYearToDate: FIRST_PAYMENT,
      payments: 1,
      deliveries: 0,
      data: dice.text(300, 500),
    });
    yield put(keys.history(at, id), {
      home: at,
      customer: id,
      timeMs: LOADED_MS,
      amount: FIRST_PAYMENT,
      data: dice.text(12, 24),
    });
  }
}

function* orderRows(at: Place, { customers, items }: Scale, dice: Dice): Rows {
  yield put(keys.nextOrder(at), customers + 1);
  for (const [i, customer] of dice.permutation(customers).entries()) {
    const id = i + 1;
    const isDelivered = id <= Math.round(DELIVERED_SHARE * customers);
    const lines = Array.from({ length: dice.integer(5, 15) }, () => ({
      item: dice.integer(1, items),
      supplier: at.warehouse,
      quantity: 5,
      amount: isDelivered ? 0 : dice.integer(1, 999_999),
      deliveredMs: isDelivered ? LOADED_MS : null,
      info: dice.text(24),
    }));
    yield put(keys.order(at, id), {
      id,
      customer,
      enteredMs: LOADED_MS,
      carrier: isDelivered ? dice.integer(1, 10) : null,
      lineCount: lines.length,
      allLocal: true,
    });
    yield put(keys.lines(at, id), lines);
    yield put(keys.latestOrder(at, customer), id);
    if (!isDelivered) yield put(keys.newOrder(at, id), id);
  }
}

function put<Row>(key: Key<Row>, row: NoInfer<Row>): Operation {
  return { op: 'put', key, value: JSON.stringify(row) };
}

function site(dice: Dice): Site {
  return { name: dice.text(6, 10), address: address(dice), tax: dice.integer(0, 2000) };
}

function address(dice: Dice): Address {
  return {
    street: [dice.text(10, 20), dice.text(10, 20)],
    city: dice.text(10, 20),
    state: dice.text(2),
    zip: `${dice.digits(4)}11111`,
  };
}

function itemData(dice: Dice): string {
  const mark = 'ORIGINAL';
  const data = dice.text(26, 50);
  if (!dice.percent(10)) return data;
  const start = dice.integer(0, data.length - mark.length);
  return data.slice(0, start) + mark + data.slice(start + mark.length);
}
