import { type Client, RequestError } from '@psmr/sdk';
import { ROOT } from './database/tables.js';
import type { Call, Inputs } from './load/inputs.js';
import { population } from './load/population.js';
import type { Scale } from './load/scale.js';
import { UNKNOWN_ITEM } from './transactions/new-order.js';

export const MODULE = 'tpcc';
export const PROCEDURES = new URL('./procedures.js', import.meta.url);

const LOADERS = 8;

export interface Tally {
  /** With those that rolled back, as the specification counts them. */
  readonly transactionsPerSecond: number;
  /** How many New-Orders were committed. */
  readonly placed: number;
}

/** Deploys the procedures, and replaces all keys under `tpcc/` with a fresh database. */
export async function install(client: Client, scale: Scale, seed: number): Promise<void> {
  await client.deploy(PROCEDURES, { module: MODULE });
  await client.delRange({ prefix: ROOT });
  const commands = population(scale, seed);
  await inParallel(LOADERS, async () => {
    for (const command of commands) await client.execute(command);
  });
}

/** Resolves with whether it placed an order. Only a call that is meant to may roll back, and it must. */
export async function perform(client: Client, { name, args, rollsBack }: Call): Promise<boolean> {
  try {
    await client.call(name, args);
  } catch (error) {
    if (rollsBack && isRollback(error)) return false;
    throw error;
  }
  if (rollsBack) throw new Error('an order for an unknown item was committed');
  return name === 'newOrder';
}

/** Each terminal makes one call after another, with no time to think. */
export async function runTerminals(
  client: Client,
  inputs: Inputs,
  { terminals, seconds }: { readonly terminals: number; readonly seconds: number },
): Promise<Tally> {
  const startMs = performance.now();
  const elapsedSeconds = (): number => (performance.now() - startMs) / 1000;
  let transactions = 0;
  let placed = 0;
  await inParallel(terminals, async () => {
    for (; elapsedSeconds() < seconds; transactions++) {
      if (await perform(client, inputs.next())) placed++;
    }
  });
  return { transactionsPerSecond: transactions / elapsedSeconds(), placed };
}

function isRollback(error: unknown): boolean {
  if (!(error instanceof RequestError)) return false;
  return (error.cause as { code?: unknown } | undefined)?.code === UNKNOWN_ITEM;
}

async function inParallel(count: number, work: () => Promise<void>): Promise<void> {
  await Promise.all(Array.from({ length: count }, work));
}
