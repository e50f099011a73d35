// The commands that change a stopped replica's directory, going by the members that it knew.

import { type Member, type Membership, PsmrError } from '@psmr/core';
import { holdsMembership, latestMembership } from '@psmr/smr';
import { readdressDirectory, repairDirectory } from '@psmr/storage';
import { progressPrinter } from './progress.js';

interface Readdressing {
  readonly data: string;
  readonly peers: Member[];
  readonly force?: boolean;
}

export async function repair({ data }: { data: string }): Promise<void> {
  const { setAside } = await repairDirectory(data, {
    keep: holdsMembership,
    onProgress: progressPrinter(),
    vet({ identity, peers, head, values, complete }) {
      const { members, removed } = latestMembership(identity.membership, head, values);
      const alone = members.every(({ id, voter }) => voter === (id === identity.id));
      // In a part that cannot be read, a peer may have joined, or a learner have got its vote.
      const voteless = complete ? [...members.map(({ id }) => id), ...removed] : removed;
      if (!alone || peers.some((id) => !voteless.includes(id))) return;
      throw new PsmrError(
        'NO_PEERS',
        `the replica in ${data} is the only voter, so it has no peer to refill from; ` +
          'make a new directory from a backup with psmr-replica restore',
      );
    },
  });
  console.log(`the log and snapshots are set aside in ${setAside}; start the replica to refill it`);
}

export async function readdress(options: Readdressing): Promise<void> {
  const { data, peers } = options;
  const addresses = Object.fromEntries(peers.map(({ id, address }) => [id, address]));
  let outcome = '';
  await readdressDirectory(data, addresses, {
    keep: holdsMembership,
    onProgress: progressPrinter(),
    vet({ identity: { id, clusterName, membership }, head, values }) {
      checkList(latestMembership(membership, head, values), options);
      outcome = `replica ${id} of ${clusterName} is now at ${addresses[id]}`;
    },
  });
  console.log(`${outcome}; give every other member the same list, then start them`);
}

/** A replica that lagged knows an older membership, so each mismatch has a way through. */
function checkList({ members, removed }: Membership, { data, peers, force }: Readdressing): void {
  const listed = peers.map(({ id }) => id);
  const known = members.map(({ id }) => id);
  const gone = listed.find((id) => removed.includes(id));
  const leftOut = known.find((id) => !listed.includes(id));
  if (gone !== undefined && !force) {
    throw new PsmrError(
      'MEMBERSHIP',
      `replica ${gone} has been removed, and ${data} knows the members ${known.join(', ')}; ` +
        'take it off the list, or add --force if its removal never took effect',
    );
  }
  if (leftOut !== undefined && !force) {
    throw new PsmrError(
      'MEMBERSHIP',
      `the list leaves out replica ${leftOut}, and ${data} knows the members ${known.join(', ')}; ` +
        `add ${leftOut}=HOST:PORT, or --force if it was removed while this replica was behind`,
    );
  }
  for (const id of listed.filter((id) => !known.includes(id))) {
    console.error(`${data} has no member ${id}; its address counts only if the cluster has one`);
  }
}
