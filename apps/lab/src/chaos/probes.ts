// Loads that watch for the harm that slow links, full disks and wrong clocks could do. Each runs until
// its signal aborts, and rejects as soon as it sees harm.

import { setTimeout as sleep } from 'node:timers/promises';
import type { Client } from '@psmr/sdk';
import { until } from '../local/index.js';
import type { Random } from '../random.js';
import type { Refusals } from './refusals.js';

const MiB = 1024 * 1024;
/** Longer than any run, and shorter than most jumps of a clock. */
const LASTING_TTL_MS = 2 * 3_600_000;
/** Replicas learn each other's clocks from messages, so log time may trail the true time a little. */
const EARLY_MS_MAX = 500;
/** Nothing expires during an outage, so this is well above the longest fault. */
const LATE_MS_MAX = 30_000;
const RECOVERY_MS_MAX = 30_000;

export interface Probe {
  readonly client: Client;
  readonly random: Random;
  readonly refusals: Refusals;
  readonly signal: AbortSignal;
}

/** Writes values that keep a slow link busy, and reads each back. Resolves with the bytes written. */
export async function writeLargeValues(probe: Probe): Promise<number> {
  const { client, random, refusals, signal } = probe;
  let writtenBytes = 0;
  for (let round = 0; !signal.aborted; round++) {
    const key = `large:${round % 4}`;
    const value = Buffer.alloc(Math.ceil(4 * MiB * random.next() ** 2), `${round} `);
    if (await refusals.attempt(client.put(key, value))) {
      writtenBytes += value.length;
      const read = await refusals.attempt(client.get(key));
      if (read && !read.value?.equals(value))
        throw new Error(`${key} was not read back as written`);
    }
    await sleep(random.between(0, 1000));
  }
  return writtenBytes;
}

/** Watches keys expire, neither early nor never. Resolves with how many did. */
export async function watchExpiry(probe: Probe): Promise<number> {
  const { client, random, refusals, signal } = probe;
  const lasting = () => refusals.attempt(client.put('lasting', '', { ttlMs: LASTING_TTL_MS }));
  await until('a lasting key is written', lasting);
  let expired = 0;
  for (let round = 0; !signal.aborted; round++) {
    if (await watchOneKey(probe, `brief:${round}`, random.integer(1000, 4000))) expired++;
    else await sleep(100);
    const read = await refusals.attempt(client.get('lasting'));
    if (read && !read.value) throw new Error('expiry: a key that had hours to live is gone');
  }
  return expired;
}

/** Resolves once the store may grow again. Nobody helps the cluster meanwhile. */
export async function awaitRecovery(client: Client, refusals: Refusals): Promise<void> {
  const grow = async () =>
    (await refusals.attempt(client.put('recovered', Buffer.alloc(MiB / 4)))) &&
    refusals.attempt(client.del('recovered'));
  await until('the cluster has recovered by itself', grow, RECOVERY_MS_MAX);
}

/** False if the key could not be written. */
async function watchOneKey(probe: Probe, key: string, ttlMs: number): Promise<boolean> {
  const { client, refusals } = probe;
  // The write was logged between the request and the reply, which bounds its deadline.
  const earliestMs = performance.now() + ttlMs;
  if (!(await refusals.attempt(client.put(key, '', { ttlMs })))) return false;
  const isGone = async (): Promise<boolean> => {
    const read = await refusals.attempt(client.get(key));
    return read !== undefined && read.value === undefined;
  };
  await until(`${key} expires`, isGone, ttlMs + LATE_MS_MAX);
  const earlyMs = Math.round(earliestMs - performance.now());
  if (earlyMs > EARLY_MS_MAX) throw new Error(`expiry: ${key} expired ${earlyMs} ms early`);
  return true;
}
