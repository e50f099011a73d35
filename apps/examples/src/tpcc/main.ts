// Loads a TPC-C-like database, runs the standard mix on it, and checks that it is still consistent.
//
//   psmr-replica cluster --data data
//   PSMR_ADMIN_TOKEN=$(cat data/admin-token) node dist/tpcc/main.js --warehouses 2 --seconds 10

import { parseArgs } from 'node:util';
import { Client } from '@psmr/sdk';
import { checkConsistency, Inputs, install, runTerminals, scaleOf } from './index.js';

const FLAGS = ['warehouses', 'customers', 'items', 'seconds', 'terminals', 'seed'] as const;

function readFlags(): Partial<Record<(typeof FLAGS)[number], number>> {
  const options = Object.fromEntries(FLAGS.map((flag) => [flag, { type: 'string' } as const]));
  const pairs = Object.entries(parseArgs({ options }).values).map(([flag, text]) => {
    if (!/^[1-9]\d*$/.test(`${text}`)) throw new Error(`--${flag} must be a whole number from 1`);
    return [flag, Number(text)];
  });
  return Object.fromEntries(pairs);
}

const client = new Client({
  cluster: process.env.PSMR_CLUSTER ?? '127.0.0.1:7401',
  token: process.env.PSMR_ADMIN_TOKEN,
});

try {
  const { seconds = 10, terminals = 64, seed = 1, ...sizes } = readFlags();
  const scale = scaleOf(sizes);
  console.log(`loading ${JSON.stringify(scale)}`);
  await install(client, scale, seed);
  const tally = await runTerminals(client, new Inputs(scale, seed + 1), { terminals, seconds });
  console.log(`${Math.round(tally.transactionsPerSecond)} transactions a second`);
  const stored = await checkConsistency(client, scale);
  console.log(`${tally.placed} orders placed, ${stored} found; the consistency conditions hold`);
  if (stored !== tally.placed) process.exitCode = 1;
} catch (error) {
  console.error((error as Error).message);
  process.exitCode = 1;
} finally {
  await client.close();
}
