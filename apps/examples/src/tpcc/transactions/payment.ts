import { procedure } from '@psmr/sdk';
import { read, update, write } from '../database/rows.js';
import { keys, type Place, prefixes, type Takings } from '../database/tables.js';
import { type CustomerChoice, customerId } from './customer.js';

const DATA_LENGTH_MAX = 500;
const DATA_LENGTH_SHOWN = 200;

export interface PaymentInput {
  /** Where the payment is made. */
  readonly at: Place;
  /** Where the customer belongs. */
  readonly home: Place;
  readonly customer: CustomerChoice;
  readonly amount: number;
}

/** Clause 2.5. A last name may stand for any customer, so it claims all the district's accounts. */
export const payment = procedure({
  keys({ at, home, customer }: PaymentInput) {
    const sites = [keys.warehouse(at.warehouse), keys.district(at)];
    const takings = [keys.warehouseTakings(at.warehouse), keys.districtTakings(at)];
    if (typeof customer === 'number') {
      return {
        read: [...sites, keys.customer(home, customer)],
        write: [...takings, keys.account(home, customer)],
        writePrefix: [prefixes.history(at)],
      };
    }
    return {
      read: sites,
      write: takings,
      readPrefix: [prefixes.customers(home)],
      writePrefix: [prefixes.history(at), prefixes.accounts(home)],
    };
  },
  run(tx, { at, home, customer: choice, amount }) {
    const take = (takings: Takings): void => {
      takings.yearToDate += amount;
      takings.payments++;
    };
    const warehouse = read(tx, keys.warehouse(at.warehouse));
    const district = read(tx, keys.district(at));
    update(tx, keys.warehouseTakings(at.warehouse), take);
    const { payments } = update(tx, keys.districtTakings(at), take);

    const id = customerId(tx, home, choice);
    const customer = read(tx, keys.customer(home, id));
    const hasBadCredit = customer.credit === 'BC';
    const { balance, data } = update(tx, keys.account(home, id), (account) => {
      account.balance -= amount;
      account.paidYearToDate += amount;
      account.payments++;
      if (!hasBadCredit) return;
      const note = [id, home.district, home.warehouse, at.district, at.warehouse, amount].join(' ');
      account.data = `${note} ${account.data}`.slice(0, DATA_LENGTH_MAX);
    });
    write(tx, keys.history(at, payments), {
      home,
      customer: id,
      timeMs: tx.now(),
      amount,
      data: `${warehouse.name}    ${district.name}`,
    });
    return {
      addresses: [warehouse.address, district.address],
      id,
      customer,
      balance,
      data: hasBadCredit ? data.slice(0, DATA_LENGTH_SHOWN) : null,
    };
  },
});
