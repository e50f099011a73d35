import type { Client } from '@psmr/sdk';

/** Rewrites the report under a lock. Resolves with false, and changes nothing, if the lock was lost meanwhile. */
export async function updateReport(
  client: Client,
  rewrite: (old: string, signal: AbortSignal) => Promise<string>,
): Promise<boolean> {
  await using lock = await client.lock('report', { ttlMs: 2000 });
  const old = await client.get('report');
  const value = await rewrite(old?.toString() ?? '', lock.signal);
  // This process may have been paused for any time, so the cluster itself checks that it is the holder.
  const { succeeded } = await client.txn({
    conditions: [{ key: lock.key, revision: lock.token }],
    commands: [{ op: 'put', key: 'report', value }],
  });
  return succeeded;
}
