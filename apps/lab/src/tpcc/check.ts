import { checkConsistency, type Scale } from '@psmr/examples/tpcc';

/** Throws unless the database is consistent, and has gained an order for each that was placed. */
export async function checkOrders(
  database: Parameters<typeof checkConsistency>[0],
  scale: Scale,
  placed: number,
  uncertain = 0,
): Promise<void> {
  const stored = await checkConsistency(database, scale);
  if (stored >= placed && stored <= placed + uncertain) return;
  const doubt = uncertain > 0 ? `, and perhaps ${uncertain} more` : '';
  throw new Error(`the TPC-C-like database gained ${stored} orders; ${placed} were placed${doubt}`);
}
