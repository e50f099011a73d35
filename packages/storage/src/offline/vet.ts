/** What `repair` and `readdress` show their caller before they change anything. */

import type { OnProgress } from '../base/progress.js';
import type { Directory, Disk } from '../disk/disk.js';
import type { OnValue } from '../log/log-reader.js';
import { checkDirectory } from '../recovery/check.js';
import { readChunks } from '../snapshots/snapshot-file.js';
import type { Identity } from '../standing/identity.js';
import type { FoundStanding } from '../standing/record.js';

/** What can still be read of a directory, damaged or not. */
export interface Remains {
  readonly identity: Identity;
  /** The ids of the replicas that this one has ever talked to. */
  readonly peers: readonly number[];
  /** The snapshot's first chunk. */
  readonly head: Uint8Array | undefined;
  /** The values accepted after the snapshot, up to the first damage, that `keep` let through. */
  readonly values: readonly Uint8Array[];
  /** No damage hides the head or any of the values. */
  readonly complete: boolean;
}

export interface VetOptions {
  readonly disk?: Disk;
  /** Called under the lock, before anything is changed. It refuses the change by throwing. */
  readonly vet?: (remains: Remains) => void;
  /** Picks the values that `vet` needs. By default it gets all, and so the whole log is in memory. */
  readonly keep?: (value: Uint8Array) => boolean;
  readonly onProgress?: OnProgress;
}

export async function readRemains(
  directory: Directory,
  names: readonly string[],
  found: FoundStanding,
  { keep, onProgress }: VetOptions,
): Promise<Remains> {
  const kept = new Map<number, Uint8Array>();
  const onValue: OnValue = (slot, { value }) => {
    if (!keep) kept.set(slot, value);
    // A copy lets the rest of the segment be freed.
    else if (keep(value)) kept.set(slot, value.slice());
    else kept.delete(slot);
  };
  const { snapshot, log } = await checkDirectory(directory, names, found, { onValue, onProgress });
  const head = snapshot?.chunks ? await firstChunk(directory, snapshot.slot) : undefined;
  return {
    identity: found.record.identity,
    peers: found.record.peers.map(([id]) => id),
    head,
    values: [...kept].sort(([a], [b]) => a - b).map(([, value]) => value),
    complete: log.problems.length === 0 && (head !== undefined || found.record.snapshotSlot === 0),
  };
}

async function firstChunk(directory: Directory, slot: number): Promise<Uint8Array | undefined> {
  for await (const chunk of readChunks(directory, slot)) return chunk;
  return undefined;
}
