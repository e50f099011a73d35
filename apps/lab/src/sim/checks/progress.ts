import type { SimCluster } from '../cluster/cluster.js';
import type { Recorder } from '../load/recorder.js';
import { sizeOf } from '../network/messages.js';

/** For restarts, two elections, stragglers, and a client that first tries a silent replica. */
const TIMEOUTS_MS = 5000;
/** A value may cross from its client to one replica, from there to a candidate, and on to a quorum. */
const CROSSINGS = 3;

/**
 * Called as the faults end. A new client's write must be served within a small multiple of the time
 * that the outstanding bytes need. It is a delete, which a full store or disk must take too.
 */
export async function checkProgress(cluster: SimCluster, recorder: Recorder): Promise<void> {
  const { network, world } = cluster;
  const bytes = outstandingBytes(cluster, recorder);
  const bytesPerMs = Math.min(network.links.bytesPerMs, network.clients.bytesPerMs);
  const boundMs = Math.ceil(TIMEOUTS_MS + (CROSSINGS * bytes) / bytesPerMs);
  for (const endMs = world.nowMs + boundMs; world.nowMs < endMs; ) {
    const leftMs = Math.ceil(endMs - world.nowMs);
    const [call] = await recorder.visit([{ op: 'del', key: 'probe' }], leftMs);
    if (call?.outcome === 'ok' && call.endMs! <= endMs) return;
  }
  throw new Error(
    `progress: no write was served in ${boundMs} ms, with ${bytes} bytes outstanding`,
  );
}

/** What clients are waiting on, what the fullest link holds, and what the last replica lacks. */
function outstandingBytes({ hosts, ledger, network }: SimCluster, { calls }: Recorder): number {
  const open = calls.filter(({ end }) => end === undefined);
  const queued = network.links.all.map(({ wire }) => wire.queuedBytes);
  const lacking = hosts.filter((host) => !host.removed).map(({ id }) => ledger.lackingBytes(id));
  return sizeOf(open.map(({ command }) => command)) + Math.max(0, ...queued) + Math.max(...lacking);
}
