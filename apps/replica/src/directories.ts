// The commands that make, check and mend a data directory. None of them serves.

import { printable, readBackup, readSecret, readText, UsageError } from '@psmr/cli';
import { type Member, PsmrError } from '@psmr/core';
import { Client } from '@psmr/sdk';
import { type Identity, initDirectory, inspectDirectory, repairDirectory } from '@psmr/storage';

interface Founding {
  readonly data: string;
  readonly id: number;
  readonly peers: Member[];
  readonly clusterName: string;
}

interface Joining {
  readonly data: string;
  readonly id: number;
  readonly cluster: string[];
  readonly tokenFile?: string;
  readonly tlsCa?: string;
}

export async function init(options: Founding): Promise<void> {
  await initDirectory(options.data, identityOf(options));
  console.log(`made replica ${options.id} of ${options.clusterName} in ${options.data}`);
}

export async function restore(file: string, options: Founding): Promise<void> {
  const identity = identityOf(options);
  await readBackup(file, async ({ slot, keys, digest, chunks }) => {
    await initDirectory(options.data, identity, { snapshot: { slot, chunks } });
    console.log(
      `restored ${keys} keys, digest ${printable(digest)}, as replica ${options.id} in ${options.data}`,
    );
  });
}

export async function join({ data, id, cluster, tokenFile, tlsCa }: Joining): Promise<void> {
  const client = new Client({
    cluster,
    token: await readSecret(tokenFile, 'PSMR_TOKEN'),
    tls: tlsCa ? { ca: await readText(tlsCa) } : undefined,
  });
  const { clusterName, membership } = await client.status().finally(() => client.close());
  const member = membership.members.find((candidate) => candidate.id === id);
  if (membership.removed.includes(id) || member?.voter) {
    throw new PsmrError(
      'MEMBERSHIP',
      `replica ${id} has had a vote in ${clusterName}, so a new directory needs a new id; ` +
        'see psmr-client member add',
    );
  }
  if (!member) {
    const remedy = `run psmr-client member add ${id} HOST:PORT first`;
    throw new PsmrError('MEMBERSHIP', `replica ${id} is not a member of ${clusterName}; ${remedy}`);
  }
  await initDirectory(data, { id, clusterName, membership });
  console.log(`made replica ${id} of ${clusterName} in ${data}; start it to catch up`);
}

export async function inspect({ data }: { data: string }): Promise<void> {
  const report = await inspectDirectory(data);
  console.log(JSON.stringify(report, null, 2));
  if (report.problems.length > 0) throw new PsmrError('DAMAGED', String(report.problems[0]));
}

export async function repair({ data }: { data: string }): Promise<void> {
  // The other commands here need none of a replica's code.
  const { latestMembership } = await import('@psmr/smr');
  const { setAside } = await repairDirectory(data, {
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

function identityOf({ id, peers, clusterName }: Founding): Identity {
  if (!peers.some((peer) => peer.id === id)) {
    throw new UsageError(`--peers must list every replica, this one too; add ${id}=HOST:PORT`);
  }
  return { id, clusterName, membership: { version: 0, members: peers, removed: [] } };
}
