export interface Scale {
  readonly warehouses: number;
  /** In each district. It starts with as many orders. */
  readonly customers: number;
  readonly items: number;
}

/** What the fixed widths of the keys allow. One item number is kept for orders that roll back. */
const LARGEST: Scale = { warehouses: 9999, customers: 9999, items: 999_998 };

/** The specification's sizes stand in for those that are left out. */
export function scaleOf({
  warehouses = 1,
  customers = 3000,
  items = 100_000,
}: Partial<Scale>): Scale {
  const scale = { warehouses, customers, items };
  for (const name of Object.keys(scale) as (keyof Scale)[]) {
    if (Number.isInteger(scale[name]) && scale[name] >= 1 && scale[name] <= LARGEST[name]) continue;
    throw new RangeError(`${name} must be a whole number from 1 to ${LARGEST[name]}`);
  }
  return scale;
}
