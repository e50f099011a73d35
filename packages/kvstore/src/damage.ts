import { PsmrError } from '@psmr/core';

/** Not an `InputError`: the replica must stop, because other replicas would give another reply. */
export function damaged(what: string): PsmrError {
  return new PsmrError(
    'STATE_DAMAGED',
    `${what} is damaged in memory; restart the replica, which reloads the state from disk, and have the machine's memory checked`,
  );
}
