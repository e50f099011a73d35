// The commands that make and check a data directory, and need none of a replica's code.

import { readSecret, readText } from '@psmr/cli';
import { PsmrError } from '@psmr/core';
import { Client } from '@psmr/sdk';
import { initDirectory, inspectDirectory } from '@psmr/storage';
import { type Founding, identityOf, refuseNested } from './founding.js';
import { progressPrinter } from './progress.js';

interface Joining {
  readonly data: string;
  readonly id: number;
  readonly cluster: string[];
  readonly clusterName?: string;
  readonly tokenFile?: string;
  readonly tlsCa?: string;
}

export async function init(options: Founding): Promise<void> {
  const identity = identityOf(options);
  await refuseNested(options.data);
  await initDirectory(options.data, identity);
  console.log(`made replica ${options.id} of ${options.clusterName} in ${options.data}`);
}

export async function join(options: Joining): Promise<void> {
  const { data, id, cluster, tokenFile, tlsCa } = options;
  await refuseNested(data);
  const client = new Client({
    cluster,
    token: await readSecret(tokenFile, 'PSMR_TOKEN'),
    tls: tlsCa ? { ca: await readText(tlsCa) } : undefined,
  });
  const { clusterName, membership } = await client.status().finally(() => client.close());
  if (options.clusterName !== undefined && options.clusterName !== clusterName) {
    throw new PsmrError(
      'WRONG_CLUSTER',
      `${cluster.join(', ')} leads to the cluster ${clusterName}, not ${options.clusterName}; check --cluster`,
    );
  }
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
  const report = await inspectDirectory(data, { onProgress: progressPrinter() });
  console.log(JSON.stringify(report, null, 2));
  if (report.problems.length > 0) throw new PsmrError('DAMAGED', String(report.problems[0]));
}
