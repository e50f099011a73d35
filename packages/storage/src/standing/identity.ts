import type { Membership } from '@psmr/core';
import { isCount, isFields } from '../format/envelope.js';

export const INCARNATION_LENGTH_MAX = 128;

/** Whose directory this is. Only its addresses ever change, through `readdressDirectory`. */
export interface Identity {
  readonly id: number;
  readonly clusterName: string;
  /** As it was when the directory was made. */
  readonly membership: Membership;
}

export function isIdentity(value: unknown): value is Identity {
  if (!isFields(value) || !isFields(value.membership)) return false;
  const { version, members, removed } = value.membership;
  return (
    isCount(value.id) &&
    typeof value.clusterName === 'string' &&
    isCount(version) &&
    Array.isArray(members) &&
    members.every(isMember) &&
    Array.isArray(removed) &&
    removed.every(isCount)
  );
}

function isMember(value: unknown): boolean {
  return (
    isFields(value) &&
    isCount(value.id) &&
    typeof value.address === 'string' &&
    typeof value.voter === 'boolean'
  );
}

export function isIncarnation(value: unknown): value is string {
  return typeof value === 'string' && value.length > 0 && value.length <= INCARNATION_LENGTH_MAX;
}
