import type { Membership } from '@psmr/core';
import { membershipIn } from '../wire/batch.js';
import { laterOf } from '../wire/membership.js';
import { decodeHead } from '../wire/snapshot-head.js';

/**
 * The last membership that a stopped replica knew of: the one it began with, that in the first chunk
 * of its snapshot, or one among the values of its log, which may not have been chosen.
 */
export function latestMembership(
  first: Membership,
  snapshotHead: Uint8Array | undefined,
  values: readonly Uint8Array[],
): Membership {
  const known = laterOf(first, snapshotHead && decodeHead(snapshotHead).membership);
  return values.map(membershipIn).reduce(laterOf, known);
}

/** Whether a value of the log matters to `latestMembership`. */
export function holdsMembership(value: Uint8Array): boolean {
  return membershipIn(value) !== undefined;
}
