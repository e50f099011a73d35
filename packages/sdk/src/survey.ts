import type { Membership, ReplicaReport } from '@psmr/core';
import { type Failure, failureOf, RequestError } from './errors.js';
import { openLine } from './line.js';
import type { Settings } from './options.js';

const PATIENCE_MS_MAX = 2000;

/** The figures are null for a replica that is unreachable. */
export interface ReplicaStatus {
  readonly id: number;
  readonly address: string;
  readonly role: 'leader' | 'follower' | 'learner' | 'unreachable';
  readonly commitIndex: number | null;
  /** The slot that `keys` and `digest` describe. */
  readonly appliedIndex: number | null;
  readonly keys: number | null;
  readonly digest: string | null;
  /** Rises with each election. */
  readonly ballot: number | null;
  /** It lost its log and does not vote in elections until it has caught up. */
  readonly repairing: boolean | null;
}

export interface ClusterStatus {
  readonly clusterName: string;
  /** The latest that any replica knows. */
  readonly membership: Membership;
  readonly replicas: readonly ReplicaStatus[];
}

/** Asks each replica about itself, with no need for a leader. */
export async function survey(
  settings: Settings,
  addresses: readonly string[],
): Promise<ClusterStatus> {
  const reports = new Map<number, ReplicaReport>();
  const asked = new Set<string>();
  const failures: Failure[] = [];
  let latest: ReplicaReport | undefined;

  const ask = async (address: string): Promise<void> => {
    if (asked.has(address)) return;
    asked.add(address);
    try {
      const report = await reportOf(settings, address);
      reports.set(report.id, report);
      if (report.membership.version <= (latest?.membership.version ?? -1)) return;
      latest = report;
      await Promise.all(report.membership.members.map((member) => ask(member.address)));
    } catch (error) {
      failures.push(failureOf(error));
    }
  };
  await Promise.all(addresses.map(ask));

  if (!latest) {
    const failure = failures.find(({ code }) => code !== 'UNREACHABLE') ?? failures[0];
    const message = `no replica of ${addresses.join(', ')} answered (${failure?.message})`;
    throw new RequestError(failure?.code ?? 'UNREACHABLE', message, 'not-applied');
  }
  const { clusterName, membership } = latest;
  const replicas = membership.members
    .map(({ id, address }) => statusOf(id, address, reports.get(id)))
    .sort((a, b) => a.id - b.id);
  return { clusterName, membership, replicas };
}

async function reportOf(settings: Settings, address: string): Promise<ReplicaReport> {
  const { connection, value } = await openLine(settings, {
    address,
    call: 'status',
    patienceMs: Math.min(settings.timeoutMs, PATIENCE_MS_MAX),
    signal: new AbortController().signal,
    onMessage() {},
  });
  connection.close();
  return value as ReplicaReport;
}

function statusOf(id: number, address: string, report: ReplicaReport | undefined): ReplicaStatus {
  return {
    id,
    address,
    role: report?.role ?? 'unreachable',
    commitIndex: report?.commitIndex ?? null,
    appliedIndex: report?.appliedIndex ?? null,
    keys: report?.keys ?? null,
    digest: report?.digest ?? null,
    ballot: report?.ballot ?? null,
    repairing: report?.repairing ?? null,
  };
}
