import { Client } from '@psmr/sdk';
import type { Connection } from '../connection.js';
import type { History } from './history.js';
import type { Plan } from './plan.js';
import { formatCount, type Progress } from './report.js';

const INFLIGHT_MAX = 1024;
const INFLIGHT_BYTES_MAX = 4 * 1024 * 1024;
/** A run may use a short timeout to provoke failures, but its setup has to succeed. */
const TIMEOUT_MS_MIN = 10_000;

export interface Setup {
  readonly plan: Plan;
  readonly connection: Connection;
  readonly progress: Progress;
}

export function preload(setup: Setup, value: Uint8Array): Promise<void> {
  const content = setup.plan.op === 'incr' ? '0' : value;
  return forEachKey(setup, 'loading', (client, key) => client.put(key, content));
}

/** A checker has to know what the keys held before the run. */
export function recordInitialValues(setup: Setup, history: History): Promise<void> {
  return forEachKey(setup, 'reading', async (client, key) => {
    const value = await client.get(key);
    if (value) history.initial(key, value);
  });
}

async function forEachKey(
  { plan, connection, progress }: Setup,
  verb: string,
  visit: (client: Client, key: string) => Promise<void>,
): Promise<void> {
  const timeoutMs = Math.max(connection.timeoutMs, TIMEOUT_MS_MIN);
  const client = new Client({ ...connection, timeoutMs });
  let next = 0;
  const visitRest = async (): Promise<void> => {
    while (next < plan.keys) await visit(client, `key:${next++}`);
  };
  progress.show(() => `${verb} key ${formatCount(next)} of ${formatCount(plan.keys)}`);
  const length = Math.min(INFLIGHT_MAX, Math.ceil(INFLIGHT_BYTES_MAX / plan.valueBytes));
  try {
    await Promise.all(Array.from({ length }, visitRest));
  } finally {
    progress.hide();
    client.destroy();
  }
}
