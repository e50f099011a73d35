import { DISTRICTS, type Place } from '../database/tables.js';
import type { CustomerChoice } from '../transactions/customer.js';
import type { DeliveryInput } from '../transactions/delivery.js';
import type { NewOrderInput } from '../transactions/new-order.js';
import type { OrderStatusInput } from '../transactions/order-status.js';
import type { PaymentInput } from '../transactions/payment.js';
import type { StockLevelInput } from '../transactions/stock-level.js';
import { Dice, LAST_NAMES, lastName } from './dice.js';
import type { Scale } from './scale.js';

/** NURand's constants. Clause 2.1.6.1 wants that for names 65 to 119 away from the population's. */
const SHIFTS = { lastName: 223, customer: 419, item: 5077 };

export type Call = { readonly rollsBack?: boolean } & (
  | { readonly name: 'newOrder'; readonly args: NewOrderInput }
  | { readonly name: 'payment'; readonly args: PaymentInput }
  | { readonly name: 'orderStatus'; readonly args: OrderStatusInput }
  | { readonly name: 'delivery'; readonly args: DeliveryInput }
  | { readonly name: 'stockLevel'; readonly args: StockLevelInput }
);

/** An endless, seeded stream of calls in the standard mix, each at a district drawn at random. */
export class Inputs {
  private readonly scale: Scale;
  private readonly dice: Dice;

  constructor(scale: Scale, seed: number) {
    this.scale = scale;
    this.dice = new Dice(seed);
  }

  next(): Call {
    const { dice } = this;
    const at = this.placeIn(dice.integer(1, this.scale.warehouses));
    const roll = dice.integer(1, 100);
    if (roll <= 45) return this.newOrder(at);
    if (roll <= 88) return this.payment(at);
    if (roll <= 92) return { name: 'orderStatus', args: { at, customer: this.customerChoice() } };
    if (roll <= 96)
      return { name: 'delivery', args: { warehouse: at.warehouse, carrier: dice.integer(1, 10) } };
    return { name: 'stockLevel', args: { at, threshold: dice.integer(10, 20) } };
  }

  private newOrder(at: Place): Call {
    const { dice } = this;
    const { items } = this.scale;
    const wanted = Array.from({ length: dice.integer(5, 15) }, () => ({
      item: dice.nonUniform(8191, SHIFTS.item, 1, items),
      supplier: dice.percent(1) ? this.otherThan(at.warehouse) : at.warehouse,
      quantity: dice.integer(1, 10),
    }));
    const rollsBack = dice.percent(1);
    if (rollsBack) wanted.at(-1)!.item = items + 1;
    return { name: 'newOrder', args: { at, customer: this.customerId(), wanted }, rollsBack };
  }

  private payment(at: Place): Call {
    const isRemote = this.scale.warehouses > 1 && this.dice.percent(15);
    const home = isRemote ? this.placeIn(this.otherThan(at.warehouse)) : at;
    const amount = this.dice.integer(100, 500_000);
    return { name: 'payment', args: { at, home, customer: this.customerChoice(), amount } };
  }

  private customerId(): number {
    return this.dice.nonUniform(1023, SHIFTS.customer, 1, this.scale.customers);
  }

  private customerChoice(): CustomerChoice {
    if (!this.dice.percent(60)) return this.customerId();
    const names = Math.min(LAST_NAMES, this.scale.customers);
    return lastName(this.dice.nonUniform(255, SHIFTS.lastName, 0, names - 1));
  }

  private placeIn(warehouse: number): Place {
    return { warehouse, district: this.dice.integer(1, DISTRICTS.length) };
  }

  /** With one warehouse, that one. */
  private otherThan(warehouse: number): number {
    const { warehouses } = this.scale;
    return 1 + ((warehouse - 1 + this.dice.integer(1, Math.max(1, warehouses - 1))) % warehouses);
  }
}
