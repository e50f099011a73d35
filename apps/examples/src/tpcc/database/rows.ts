import type { RangeTx } from '@psmr/sdk';
import type { Key } from './tables.js';

export function find<Row>(tx: RangeTx, key: Key<Row>): Row | undefined {
  const json = tx.getString(key);
  return json === undefined ? undefined : (JSON.parse(json) as Row);
}

export function read<Row>(tx: RangeTx, key: Key<Row>): Row {
  const row = find(tx, key);
  if (row === undefined) throw new Error(`there is no row ${key}`);
  return row;
}

export function write<Row>(tx: RangeTx, key: Key<Row>, row: NoInfer<Row>): void {
  tx.put(key, JSON.stringify(row));
}

/** Returns the row as `change` has left it. */
export function update<Row>(tx: RangeTx, key: Key<Row>, change: (row: Row) => void): Row {
  const row = read(tx, key);
  change(row);
  write(tx, key, row);
  return row;
}

export function scan<Row>(
  tx: RangeTx,
  prefix: Key<Row>,
  options?: { readonly limit?: number; readonly reverse?: boolean },
): Row[] {
  const rows: Row[] = [];
  for (const { value } of tx.range({ prefix }, options)) rows.push(JSON.parse(value) as Row);
  return rows;
}

export function sumOf<Row>(rows: readonly Row[], column: (row: Row) => number): number {
  return rows.reduce((sum, row) => sum + column(row), 0);
}
