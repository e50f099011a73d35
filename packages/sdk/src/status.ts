import type { Alert, Member, Membership, ReplicaReport } from '@psmr/core';
import { type Greeting, ReplicaConnection } from './connection/replica-connection.js';
import { type Failure, RequestError } from './errors.js';
import type { Settings } from './options.js';

const GRACE_MS = 2500;
const DEADLINE_MS_MAX = 60_000;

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
  /** The level of formats and features that the cluster uses. The first release reports none. */
  readonly level: number | null;
  /** The highest level that it offers. */
  readonly levelMax: number | null;
  readonly alerts: readonly Alert[];
  /** Why it is unreachable. */
  readonly error: string | null;
}

export interface ClusterStatus {
  readonly clusterName: string;
  /** The latest that any replica knows. */
  readonly membership: Membership;
  readonly replicas: readonly ReplicaStatus[];
}

/**
 * Asks each replica about itself, with no need for a leader. The first answer may take the whole
 * timeout. After it, the others have a few seconds, and longer if answers have been slow.
 */
export function fetchStatus(
  settings: Settings,
  addresses: readonly string[],
): Promise<ClusterStatus> {
  const { runtime, timeoutMs } = settings;
  const deadlineMs = Math.min(timeoutMs, DEADLINE_MS_MAX);
  const startMs = runtime.monotonicMs();
  const reports = new Map<number, ReplicaReport>();
  const failures = new Map<string, Failure>();
  const asked = new Set<string>();
  const waiting = new Set<ReplicaConnection>();
  let latest: ReplicaReport | undefined;
  let cancelGrace = (): void => {};

  return new Promise((resolve, reject) => {
    const ask = (address: string): void => {
      if (asked.has(address)) return;
      asked.add(address);
      const onGreeting = (greeting: Greeting): void => {
        waiting.delete(connection);
        connection.close();
        if (greeting.kind === 'open') onReport(greeting.report);
        if (greeting.kind === 'failed') failures.set(address, greeting.failure);
        const complete = latest?.membership.members.every(({ id }) => reports.has(id));
        if (complete || waiting.size === 0) finish();
      };
      const connection = new ReplicaConnection(settings, {
        address,
        attach: false,
        deadlineMs,
        onGreeting,
      });
      waiting.add(connection);
    };
    const onReport = (report: ReplicaReport): void => {
      reports.set(report.id, report);
      if (report.membership.version <= (latest?.membership.version ?? -1)) return;
      latest = report;
      for (const { address } of report.membership.members) ask(address);
      cancelGrace();
      cancelGrace = runtime.after(GRACE_MS + runtime.monotonicMs() - startMs, () => {
        for (const connection of waiting) connection.giveUp();
      });
    };
    const finish = (): void => {
      cancelGrace();
      for (const connection of waiting) connection.close();
      if (!latest) {
        reject(noAnswer(addresses, [...failures.values()]));
        return;
      }
      const { clusterName, membership } = latest;
      const replicas = membership.members
        .map((member) => statusOf(member, reports.get(member.id), failures.get(member.address)))
        .sort((a, b) => a.id - b.id);
      resolve({ clusterName, membership, replicas });
    };
    for (const address of addresses) ask(address);
  });
}

function noAnswer(addresses: readonly string[], failures: readonly Failure[]): RequestError {
  const refusal = failures.find(({ code }) => code !== 'UNREACHABLE');
  const causes = refusal?.message ?? failures.map(({ message }) => message).join('; ');
  const message = `no replica of ${addresses.join(', ')} answered (${causes})`;
  return new RequestError(refusal?.code ?? 'UNREACHABLE', message, 'not-applied');
}

function statusOf(
  { id, address }: Member,
  report?: ReplicaReport,
  failure?: Failure,
): ReplicaStatus {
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
    level: report?.level ?? null,
    levelMax: report?.levelMax ?? null,
    alerts: report?.alerts ?? [],
    error: report ? null : (failure?.message ?? `another replica answers at ${address}`),
  };
}
