// TPC-C's tables as keys and JSON rows. Money is in cents, and rates are in hundredths of a percent.
//
// Columns that change are kept apart from those that never do, so that a Payment, which adds to a
// warehouse's takings, does not conflict with a New-Order, which reads its tax rate.

export const DISTRICTS: readonly number[] = [1, 2, 3, 4, 5, 6, 7, 8, 9, 10];
export const ROOT = 'tpcc/';

/** A warehouse and one of its districts. */
export interface Place {
  readonly warehouse: number;
  readonly district: number;
}

/** A key, or a prefix of keys, that carries the type of its rows. */
export type Key<Row> = string & { readonly row?: Row };

export interface Address {
  street: [string, string];
  city: string;
  state: string;
  zip: string;
}

/** A warehouse or a district. */
export interface Site {
  name: string;
  address: Address;
  tax: number;
}

export interface Takings {
  yearToDate: number;
  payments: number;
}

export interface Customer {
  first: string;
  middle: string;
  last: string;
  address: Address;
  phone: string;
  sinceMs: number;
  credit: 'GC' | 'BC';
  creditLimit: number;
  discount: number;
}

export interface Account {
  balance: number;
  paidYearToDate: number;
  payments: number;
  deliveries: number;
  data: string;
}

export interface History {
  home: Place;
  customer: number;
  timeMs: number;
  amount: number;
  data: string;
}

export interface Order {
  id: number;
  customer: number;
  enteredMs: number;
  carrier: number | null;
  lineCount: number;
  allLocal: boolean;
}

export interface OrderLine {
  item: number;
  supplier: number;
  quantity: number;
  amount: number;
  deliveredMs: number | null;
  info: string;
}

export interface Item {
  image: number;
  name: string;
  price: number;
  data: string;
}

export interface Stock {
  quantity: number;
  yearToDate: number;
  orders: number;
  remoteOrders: number;
  /** One for each district. */
  info: string[];
  data: string;
}

const digits = (value: number, width: number): string => String(value).padStart(width, '0');

/** Each prefix length in use costs every key one more claim, so all that are claimed have this one. */
const prefixOf = (letter: string, warehouse: number, district = 0): string =>
  `${ROOT}${letter}/${digits(warehouse, 4)}/${digits(district, 2)}/`;

export const prefixes = {
  /** Customers, and their index by name. Nothing writes here after the load. */
  customers: (at: Place): string => prefixOf('c', at.warehouse, at.district),
  accounts: (at: Place): Key<Account> => prefixOf('a', at.warehouse, at.district),
  history: (at: Place): Key<History> => prefixOf('h', at.warehouse, at.district),
  /** Orders, their lines and all that points to them. The same transactions need them together. */
  orderBook: (at: Place): string => prefixOf('o', at.warehouse, at.district),
  stock: (warehouse: number): Key<Stock> => prefixOf('s', warehouse),
};

/** Parts of the prefixes above, to be read as ranges. */
export const ranges = {
  /** Customers' ids, in the order of their first names. */
  named: (at: Place, last: string): Key<number> => `${prefixes.customers(at)}name/${last}/`,
  orders: (at: Place): Key<Order> => `${prefixes.orderBook(at)}order/`,
  lines: (at: Place): Key<OrderLine[]> => `${prefixes.orderBook(at)}lines/`,
  /** The ids of the orders that await delivery. */
  newOrders: (at: Place): Key<number> => `${prefixes.orderBook(at)}new/`,
};

export const keys = {
  item: (item: number): Key<Item> => `${ROOT}i/${digits(item, 6)}`,
  stock: (warehouse: number, item: number): Key<Stock> =>
    prefixes.stock(warehouse) + digits(item, 6),
  warehouse: (warehouse: number): Key<Site> => `${prefixOf('w', warehouse)}site`,
  warehouseTakings: (warehouse: number): Key<Takings> => `${prefixOf('w', warehouse)}takings`,
  district: (at: Place): Key<Site> => `${prefixOf('d', at.warehouse, at.district)}site`,
  districtTakings: (at: Place): Key<Takings> =>
    `${prefixOf('d', at.warehouse, at.district)}takings`,
  customer: (at: Place, id: number): Key<Customer> => prefixes.customers(at) + digits(id, 4),
  name: (at: Place, { first, last }: Customer, id: number): Key<number> =>
    `${ranges.named(at, last)}${first}/${digits(id, 4)}`,
  account: (at: Place, id: number): Key<Account> => prefixes.accounts(at) + digits(id, 4),
  history: (at: Place, payment: number): Key<History> => prefixes.history(at) + digits(payment, 9),
  nextOrder: (at: Place): Key<number> => `${prefixes.orderBook(at)}next`,
  latestOrder: (at: Place, customer: number): Key<number> =>
    `${prefixes.orderBook(at)}latest/${digits(customer, 4)}`,
  order: (at: Place, id: number): Key<Order> => ranges.orders(at) + digits(id, 9),
  lines: (at: Place, order: number): Key<OrderLine[]> => ranges.lines(at) + digits(order, 9),
  newOrder: (at: Place, order: number): Key<number> => ranges.newOrders(at) + digits(order, 9),
};

export function districtsOf(warehouse: number): Place[] {
  return DISTRICTS.map((district) => ({ warehouse, district }));
}
