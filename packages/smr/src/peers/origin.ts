// Replicas agree only if they apply one log to one starting state, and count votes among the same
// founders. Neither is in the log, so each replica remembers both and compares them with its peers.

import { createHash } from 'node:crypto';
import type { DurableState, Membership, Metadata } from '@psmr/core';
import type { Origin } from '../wire/stamp.js';

const UNKNOWN_ORIGIN: Origin = { slot: 0, stateHash: 0, foundersHash: 0 };

/**
 * The origin on record. Without one it is worked out from the state that was just loaded, unless this
 * replica joined later or has since replaced its first state.
 */
export async function establishOrigin(
  metadata: Metadata,
  first: Membership,
  { promised, snapshotSlot: slot, repairing }: DurableState,
  digest: string,
): Promise<Origin> {
  const recorded = metadata.get('origin') as Origin | undefined;
  if (recorded) return recorded;
  const unused = promised === 0;
  if (first.version > 0 || repairing || (!unused && slot > 0)) return UNKNOWN_ORIGIN;
  const founders = first.members.map(({ id }) => id).sort((a, b) => a - b);
  // A cluster that already works is not broken up over how its first release was set up.
  const foundersHash = unused ? hashOf(founders.join()) : 0;
  const origin = { slot, stateHash: hashOf(digest), foundersHash };
  await metadata.set('origin', origin);
  return origin;
}

/** Says how a peer's origin differs from this replica's, if both know enough to tell. */
export function originMismatch(peer: number, theirs: Origin, own: Origin): string | undefined {
  if (theirs.stateHash === 0 || own.stateHash === 0) return undefined;
  if (theirs.slot !== own.slot || theirs.stateHash !== own.stateHash) {
    const difference =
      theirs.slot === own.slot
        ? 'from another state than this replica'
        : `${beginning(theirs)} and this replica ${beginning(own)}`;
    return `replica ${peer} began ${difference}, so they refuse each other; ${REMEDY}`;
  }
  if (theirs.foundersHash === 0 || own.foundersHash === 0) return undefined;
  if (theirs.foundersHash === own.foundersHash) return undefined;
  return `replica ${peer} was made with other ids in --peers than this replica, so they refuse each other; ${REMEDY}`;
}

const REMEDY =
  'make every founder by the same init or restore, or replace the odd one under a new id';

function beginning({ slot }: Origin): string {
  return slot === 0 ? 'empty' : `from a backup of slot ${slot}`;
}

function hashOf(text: string): number {
  return createHash('sha256').update(text).digest().readUInt32BE() || 1;
}
