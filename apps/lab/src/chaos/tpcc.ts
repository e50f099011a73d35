import { setTimeout as sleep } from 'node:timers/promises';
import { Inputs, install, perform, scaleOf } from '@psmr/examples/tpcc';
import { type Client, RequestError } from '@psmr/sdk';
import { checkOrders } from '../tpcc/check.js';
import type { Probe } from './probes.js';

const SCALE = scaleOf({ warehouses: 2, customers: 30, items: 200 });
const TERMINALS = 4;
/** Orders are never removed, so the pace must let an hour of them fit on the small disks. */
const PAUSE_MS_MAX = 600;
/** Calls come in bursts, so that some conflict. */
const BURST = 3;

export interface TpccTally {
  answered: number;
  placed: number;
  /** New-Orders whose outcome is unknown. */
  uncertain: number;
}

export function installTpcc(client: Client, seed: number): Promise<void> {
  return install(client, SCALE, seed);
}

/** Runs the TPC-C-like mix until the signal aborts, and rejects at an error that no fault explains. */
export async function runTpcc({ client, random, refusals, signal }: Probe): Promise<TpccTally> {
  const inputs = new Inputs(SCALE, random.word());
  const tally = { answered: 0, placed: 0, uncertain: 0 };
  const attempt = async (): Promise<void> => {
    const call = inputs.next();
    try {
      if (await perform(client, call)) tally.placed++;
      tally.answered++;
    } catch (error) {
      if (!(error instanceof RequestError && refusals.isExpected(error))) throw error;
      if (error.outcome === 'unknown' && call.name === 'newOrder') tally.uncertain++;
    }
  };
  const terminal = async (): Promise<void> => {
    while (!signal.aborted) {
      await Promise.all(Array.from({ length: BURST }, attempt));
      await sleep(random.between(0, PAUSE_MS_MAX));
    }
  };
  await Promise.all(Array.from({ length: TERMINALS }, terminal));
  return tally;
}

/** Throws unless the database is consistent and holds each order once. Resolves with a line that says so. */
export async function judgeTpcc(client: Client, tally: TpccTally): Promise<string> {
  const { answered, placed, uncertain } = tally;
  if (answered === 0) throw new Error('the cluster served no TPC-C-like transaction');
  await checkOrders(client, SCALE, placed, uncertain);
  return `TPC-C-like load: ${answered} transactions, ${placed} orders placed, ${uncertain} uncertain; the consistency conditions hold`;
}
