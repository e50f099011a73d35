import type { Membership } from '@psmr/core';

export function isVoter(membership: Membership, id: number): boolean {
  return membership.members.some((member) => member.id === id && member.voter);
}

/** Whether more than half of the voters agree. */
export function hasQuorum(membership: Membership, agrees: (id: number) => boolean): boolean {
  let lead = 0;
  for (const { id, voter } of membership.members) if (voter) lead += agrees(id) ? 1 : -1;
  return lead > 0;
}

/** Whether every quorum includes one of the voters that agree. */
export function blocksEveryQuorum(
  membership: Membership,
  agrees: (id: number) => boolean,
): boolean {
  return !hasQuorum(membership, (id) => !agrees(id));
}

/** The highest slot that more than half of the voters have reached. */
export function quorumSlot(membership: Membership, slotOf: (id: number) => number): number {
  let highest = 0;
  for (const member of membership.members) {
    const slot = slotOf(member.id);
    if (slot > highest && hasQuorum(membership, (id) => slotOf(id) >= slot)) highest = slot;
  }
  return highest;
}
