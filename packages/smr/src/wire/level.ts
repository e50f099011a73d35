import { InputError, PsmrError } from '@psmr/core';

// A replica stops at a logged value that it does not know. So the cluster has a level, which rises
// through the log once every member offers a higher one, and a leader uses nothing above it.
//
//   1  the first release
//   2  the level itself, in the log and in the head of a snapshot; setting log time back;
//      the details of a refusal; the store's ranges, revisions and metered modules

export const LEVEL_MAX = 2;

export function tooNew(what: string): PsmrError {
  return new PsmrError('TOO_NEW', `this release cannot read ${what}; upgrade this replica`);
}

/** Returns a level that the log or a snapshot has set, or throws if this release does not have it. */
export function knownLevel(level: number): number {
  if (level > LEVEL_MAX) throw tooNew(`the data of a cluster at level ${level}`);
  return level;
}

/** Refuses a feature of a level that the cluster has not reached, and names who holds it back. */
export function levelTooLow(feature: string, level: number, behind: readonly number[]): InputError {
  const names = `${behind.length === 1 ? 'replica' : 'replicas'} ${behind.join(', ')}`;
  const remedy =
    behind.length === 0
      ? 'it is about to rise, so try again'
      : `upgrade ${names}, and see that each runs, without --max-level`;
  return new InputError('LEVEL_TOO_LOW', `${feature} needs cluster level ${level}; ${remedy}`);
}
