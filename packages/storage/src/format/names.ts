/** The names in a data directory. */

export const STANDING_NAMES = ['standing-a', 'standing-b'] as const;
export const SEALS_NAME = 'seals';
/** Space that is held back, for a segment and for a snapshot. The first release ignores them. */
export const RESERVE_NAMES = ['reserve-log', 'reserve-snapshot'] as const;
/** `initDirectory` makes this file first and removes it last. */
export const UNFINISHED_NAME = 'init-unfinished';

const padded = (count: number): string => String(count).padStart(16, '0');

export const segmentName = (number: number): string => `log-${padded(number)}`;
export const snapshotName = (slot: number): string => `snapshot-${padded(slot)}`;
export const draftName = (count: number): string => `snapshot-${count}.tmp`;
export const setAsideName = (count: number): string => `damaged-${count}`;

export function isSegmentName(name: string): boolean {
  return /^log-\d{16}$/.test(name);
}

/** A segment or a snapshot, finished or not. */
export function holdsData(name: string): boolean {
  return isSegmentName(name) || /^snapshot-(\d{16}|\d+\.tmp)$/.test(name);
}

export function isOurs(name: string): boolean {
  return holdsData(name) || [...STANDING_NAMES, SEALS_NAME, UNFINISHED_NAME].includes(name);
}
