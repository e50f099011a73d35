import { formatAddress, InputError, limits, type Membership, parseAddress } from '@psmr/core';

const { membersMax, replicaIdMax } = limits;

// Each function returns the membership that should follow, or the same one if the change has been
// made already. A retry after a fail-over is therefore harmless.

export function withLearner(membership: Membership, id: number, address: string): Membership {
  const { members, removed } = membership;
  const normal = formatAddress(parseAddress(address));
  const clash = members.find((member) => member.id === id || member.address === normal);
  if (clash?.id === id && clash.address === normal) return membership;
  if (clash) {
    throw refusal(`replica ${clash.id} is already a member, at ${clash.address}; remove it first`);
  }
  if (id < 1 || id > replicaIdMax)
    throw refusal(`a replica's id must be from 1 to ${replicaIdMax}`);
  if (removed.includes(id)) throw refusal(`replica ${id} was removed; choose an id never used`);
  if (members.length >= membersMax) {
    throw refusal(`a cluster has at most ${membersMax} members; remove one first`);
  }
  return next(membership, { members: [...members, { id, address: normal, voter: false }] });
}

export function withVoter(membership: Membership, id: number): Membership {
  if (!membership.members.some((member) => member.id === id && !member.voter)) return membership;
  const members = membership.members.map((member) =>
    member.id === id ? { ...member, voter: true } : member,
  );
  return next(membership, { members });
}

export function without(membership: Membership, id: number): Membership {
  if (membership.removed.includes(id)) return membership;
  const members = membership.members.filter((member) => member.id !== id);
  if (members.length === membership.members.length) {
    throw refusal(`replica ${id} is not a member; see psmr-client status`);
  }
  if (!members.some((member) => member.voter)) {
    throw refusal(`replica ${id} is the only voter; add another first`);
  }
  return next(membership, { members, removed: [...membership.removed, id] });
}

export function refusal(message: string): InputError {
  return new InputError('MEMBERSHIP', message);
}

function next(before: Membership, change: Partial<Membership>): Membership {
  return { ...before, ...change, version: before.version + 1 };
}
