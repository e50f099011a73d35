import type { Membership } from '@psmr/core';

export function votersOf({ members }: Membership): number[] {
  return members.filter(({ voter }) => voter).map(({ id }) => id);
}

/**
 * The highest figure that a majority of the voters have reached. If fewer than a majority have given
 * one, it is the lowest of those. It sorts `figures`, which must not be empty.
 */
export function reachedByMajority(figures: number[], membership: Membership): number {
  const majority = Math.floor(votersOf(membership).length / 2) + 1;
  return figures.sort((a, b) => b - a)[Math.min(majority, figures.length) - 1]!;
}
