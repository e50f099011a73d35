import type { Command } from '@psmr/sdk';
import { districtsOf } from './database/tables.js';
import type { Scale } from './load/scale.js';
import type { auditDistrict, auditWarehouse } from './procedures.js';

/** A client, or a store in this process. */
export interface Database {
  execute(command: Command): unknown;
}

/**
 * Throws unless the consistency conditions hold everywhere, and otherwise resolves with the number of
 * orders placed since the load. Each audit sees one instant, so transactions may run meanwhile.
 */
export async function checkConsistency(database: Database, scale: Scale): Promise<number> {
  const call = async <Audit extends { run(...args: never): unknown }>(
    name: string,
    args: unknown,
  ) => (await database.execute({ op: 'call', name, args })) as ReturnType<Audit['run']>;
  const faults: string[] = [];
  let placed = 0;
  for (let warehouse = 1; warehouse <= scale.warehouses; warehouse++) {
    const { broken } = await call<typeof auditWarehouse>('auditWarehouse', warehouse);
    faults.push(...broken.map((number) => `condition ${number} in warehouse ${warehouse}`));
    for (const at of districtsOf(warehouse)) {
      const { broken, orders } = await call<typeof auditDistrict>('auditDistrict', at);
      const where = `district ${at.district} of warehouse ${warehouse}`;
      faults.push(...broken.map((number) => `condition ${number} in ${where}`));
      placed += orders - scale.customers;
    }
  }
  if (faults.length > 0) throw new Error(`the TPC-C-like database breaks ${faults.join(', ')}`);
  return placed;
}
