// What a replica keeps about itself beside its log. `repair` leaves all of it in place.
//
//   origin       the state and the founders that its cluster began with
//   watermarks   how far each peer's directory is known to have got
//   outdated     a peer has shown that this directory is an old copy, which has not refilled yet
//   copied       its state came from a peer's snapshot, and has not been borne out yet
//   diverged     why it may not serve until it has been repaired
//   addresses    where `readdress` said that the members have moved

import { type DurableState, type Metadata, PsmrError, type Storage } from '@psmr/core';
import type { Supervisor } from './supervisor.js';

/** A change need not be awaited: the replica stops if it fails, and waits for it when closing. */
export function metadataOf(storage: Storage, supervisor: Supervisor): Metadata {
  return {
    get: (name) => storage.metadata?.get(name),
    set(name, value) {
      const stored = storage.metadata?.set(name, value) ?? Promise.resolve();
      supervisor.watch(stored);
      return stored;
    },
  };
}

/** A replica that has diverged would load the same wrong state again, unless it has been emptied. */
export async function refuseIfDiverged(metadata: Metadata, restored: DurableState): Promise<void> {
  const message = metadata.get('diverged');
  if (message === undefined) return;
  const emptied = restored.repairing && restored.snapshotSlot + restored.entries.length === 0;
  if (!emptied) throw new PsmrError('DIVERGED', String(message));
  await metadata.set('diverged', undefined);
}
