// Deploys the bank, makes many transfers at once, and shows that no money was made or lost.
//
//   psmr-replica cluster --data data
//   PSMR_ADMIN_TOKEN=$(cat data/admin-token) node dist/bank/main.js

import { Client, RequestError } from '@psmr/sdk';
import type * as bank from './procedures.js';

const TRANSFERS = 2000;
const accounts = Array.from({ length: 20 }, (_, i) => `account:${i}`);
const anyAccount = (): string => accounts[Math.floor(Math.random() * accounts.length)]!;

const client = new Client<typeof bank>({
  cluster: process.env.PSMR_CLUSTER ?? '127.0.0.1:7401',
  token: process.env.PSMR_ADMIN_TOKEN,
});

async function tryTransfer(): Promise<boolean> {
  try {
    await client.call('transfer', { from: anyAccount(), to: anyAccount(), amount: 30 });
    return true;
  } catch (error) {
    if (error instanceof RequestError && error.code === 'PROCEDURE_FAILED') return false;
    throw error;
  }
}

try {
  await client.deploy(new URL('./procedures.js', import.meta.url));
  await Promise.all(accounts.map((account) => client.call('open', { account, balance: 100 })));
  console.log(`total before: ${await client.call('total', { accounts })}`);
  const outcomes = await Promise.all(Array.from({ length: TRANSFERS }, tryTransfer));
  const made = outcomes.filter(Boolean).length;
  console.log(`${made} transfers made, ${TRANSFERS - made} refused for lack of funds`);
  console.log(`total after: ${await client.call('total', { accounts })}`);
} catch (error) {
  if (!(error instanceof RequestError)) throw error;
  console.error(error.message);
  process.exitCode = 1;
} finally {
  await client.close();
}
