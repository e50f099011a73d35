import type { ReplicaReport } from '@psmr/core';
import type { KvStore, ProcedureStats } from '@psmr/kvstore';
import type { RespListener } from '@psmr/resp';
import type { Replica, ReplicaStats } from '@psmr/smr';
import type { TcpTransport } from '@psmr/transport-tcp';
import {
  Counter,
  collectDefaultMetrics,
  exponentialBuckets,
  Gauge,
  Histogram,
  Registry,
} from 'prom-client';
import { logStats } from './output.js';

export interface Sources {
  readonly replica: Replica;
  readonly store: KvStore;
  readonly transport: TcpTransport;
  readonly redis: RespListener | undefined;
}

interface Sample extends ReplicaReport, ReplicaStats {
  readonly storeBytes: number;
  readonly storeResidentBytes: number;
  readonly refusals: KvStore['refusals'];
  readonly stateBytes: number;
  readonly redis: ReturnType<RespListener['stats']> | undefined;
  readonly network: ReturnType<TcpTransport['stats']>;
}

/** A name that ends in `_total` is a counter. */
const table: [name: string, help: string, read: (sample: Sample) => number | boolean][] = [
  ['is_leader', 'Whether this replica leads.', (s) => s.role === 'leader'],
  ['has_leader', 'Whether this replica knows a leader.', (s) => s.leaderId !== null],
  ['is_repairing', 'Whether this replica is refilling a lost log.', (s) => s.repairing],
  [
    'leader_changes_total',
    'Times that this replica has come to know a leader.',
    (s) => s.leaderChanges,
  ],
  ['members', 'Voters and learners.', (s) => s.membership.members.length],
  ['level', "The cluster's level of formats and features.", (s) => s.level ?? 1],
  ['level_max', 'The highest level that this replica offers.', (s) => s.levelMax ?? 1],
  ['commit_index', 'The last slot known to be chosen.', (s) => s.commitIndex],
  ['applied_index', 'The last slot known to be wholly applied.', (s) => s.appliedIndex],
  ['apply_lag_slots', 'Slots chosen and not yet given to the executor.', (s) => s.lagSlots],
  ['waiting_bytes', 'Client work that waits for the log or the executor.', (s) => s.waitingBytes],
  ['unsent_reply_bytes', 'Replies that clients have yet to take.', (s) => s.replies.unsentBytes],
  ['clients_held', 'Client connections that are being slowed down.', (s) => s.replies.heldClients],
  [
    'slow_clients_closed_total',
    'Connections closed because their clients took no replies.',
    (s) => s.replies.closedClients,
  ],
  ['watches', 'Watches that this replica serves.', (s) => s.watches.count],
  [
    'watch_history_bytes',
    'Memory of the events that are kept for them.',
    (s) => s.watches.historyBytes,
  ],
  ['sessions', 'Open client sessions.', (s) => s.sessions],
  ['snapshots_total', 'Snapshots taken.', (s) => s.snapshots],
  ['snapshot_bytes', 'The size of the present snapshot.', (s) => s.snapshotBytes],
  [
    'digest_mismatches_total',
    "Times that a peer's digest has differed from this replica's.",
    (s) => s.digestMismatches,
  ],
  ['disk_free_bytes', 'What this replica could still write.', (s) => s.diskFreeBytes ?? 0],
  ['state_bytes', 'About what a snapshot would take now.', (s) => s.stateBytes],
  ['state_max_bytes', "The largest state that this replica's disk allows.", (s) => s.stateBytesMax],
  ['keys', 'Keys in the store.', (s) => s.keys],
  ['store_bytes', 'Memory that counts towards --max-memory.', (s) => s.storeBytes],
  ['store_resident_bytes', 'Memory that the store has touched.', (s) => s.storeResidentBytes],
  [
    'store_full_refusals_total',
    'Commands that this replica refused for lack of memory.',
    (s) => s.refusals.STORE_FULL,
  ],
  [
    'disk_full_refusals_total',
    'Commands that this replica refused for lack of disk space.',
    (s) => s.refusals.DISK_FULL,
  ],
  ['transactions_total', 'Reads and writes run.', (s) => s.executor.submitted],
  ['transactions_inlined_total', 'Those that ran without a worker.', (s) => s.executor.inlined],
  ['transactions_waited_total', 'Those that had to wait for another.', (s) => s.executor.waited],
  [
    'window_use_ratio',
    'The share of the window in use.',
    (s) => s.executor.pending / s.executor.window,
  ],
  ['workers', 'Worker threads.', (s) => s.executor.workers],
  [
    'worker_busy_seconds_total',
    'Time that workers were awake, summed.',
    (s) => s.executor.busyMs / 1000,
  ],
  ['clients', 'Client connections.', (s) => s.network.clients],
  ['clients_max', 'The most client connections that it takes.', (s) => s.network.clientsMax],
  [
    'clients_refused_total',
    'Client connections, Redis ones included, that were beyond the limit.',
    (s) => s.network.clientsRefused + (s.redis?.refusedConnections ?? 0),
  ],
  [
    'receiving_bytes',
    'Memory of large requests that are arriving.',
    (s) => s.network.receivingBytes,
  ],
  ['redis_clients', 'Connections to the Redis listener.', (s) => s.redis?.connections ?? 0],
  ['redis_buffer_bytes', 'Memory of their requests and replies.', (s) => s.redis?.bufferBytes ?? 0],
  ['reloads_total', 'Reloads of certificates and secrets.', (s) => s.network.reloads],
  ['reload_failures_total', 'Reloads that were refused.', (s) => s.network.reloadsFailed],
  [
    'certificate_expiry_timestamp_seconds',
    "When this replica's certificate expires, or 0 without TLS.",
    (s) => (s.network.certificateExpiresAtMs ?? 0) / 1000,
  ],
  ['dropped_log_lines_total', 'Log lines that could not be written.', () => logStats.linesDropped],
  ['peers_connected', 'Peers that this replica can send to.', (s) => s.network.peersConnected],
];

const procedureTable: [name: string, help: string, read: (stats: ProcedureStats) => number][] = [
  ['calls_total', 'Calls run here since the last deploy.', (s) => s.calls],
  ['errors_total', 'Those that failed.', (s) => s.errors],
  ['seconds_total', 'The time that they took.', (s) => s.busyMs / 1000],
];

/** How often the event loop is sampled. Doing it more often would keep an idle replica awake. */
const SAMPLING_MS = 100;
/** These come from a histogram of the time between two samples, which includes the interval itself. */
const SAMPLED_LAGS = /^(nodejs_eventloop_lag_(?:min|max|mean|p\d+)_seconds) (\S+)$/gm;

export class Metrics {
  readonly registry = new Registry();
  private readonly syncSeconds = new Histogram({
    name: 'psmr_log_sync_seconds',
    help: 'Time to write and sync one group of log records.',
    buckets: exponentialBuckets(0.0001, 2, 16),
    registers: [this.registry],
  });
  private readonly logBytes = new Counter({
    name: 'psmr_log_written_bytes_total',
    help: 'Bytes written to the log.',
    registers: [this.registry],
  });
  private readonly series = table.map(([name, help, read]) => {
    const Kind = name.endsWith('_total') ? Counter : Gauge;
    return { read, metric: new Kind({ name: `psmr_${name}`, help, registers: [this.registry] }) };
  });
  private readonly procedureSeries = procedureTable.map(([name, help, read]) => ({
    read,
    metric: new Counter({
      name: `psmr_procedure_${name}`,
      help,
      labelNames: ['procedure'],
      registers: [this.registry],
    }),
  }));
  private readonly alerts = new Gauge({
    name: 'psmr_alert',
    help: 'It is 1 for each alert that psmr-client status shows for this replica.',
    labelNames: ['code'],
    registers: [this.registry],
  });

  constructor() {
    collectDefaultMetrics({ register: this.registry, eventLoopMonitoringPrecision: SAMPLING_MS });
    // These gauges are named like counters, which promtool refuses.
    for (const what of ['handles', 'requests', 'resources']) {
      this.registry.removeSingleMetric(`nodejs_active_${what}_total`);
    }
  }

  readonly onSync = (durationMs: number, bytes: number): void => {
    this.syncSeconds.observe(durationMs / 1000);
    this.logBytes.inc(bytes);
  };

  async render({ replica, store, transport, redis }: Sources): Promise<string> {
    const sample: Sample = {
      ...replica.status(),
      ...replica.stats(),
      storeBytes: store.usedBytes,
      storeResidentBytes: store.touchedBytes,
      refusals: store.refusals,
      stateBytes: store.sizeBytes,
      network: transport.stats(),
      redis: redis?.stats(),
    };
    for (const { metric, read } of this.series) {
      metric.reset();
      metric.inc(Number(read(sample)));
    }
    const procedures = store.procedureStats();
    for (const { metric, read } of this.procedureSeries) {
      metric.reset();
      for (const stats of procedures) metric.inc({ procedure: stats.name }, read(stats));
    }
    this.alerts.reset();
    for (const { code } of sample.alerts ?? []) this.alerts.set({ code }, 1);
    return withoutSamplingInterval(await this.registry.metrics());
  }
}

/** With no sample since the last scrape, prom-client gives NaN or a huge minimum. Those become 0. */
function withoutSamplingInterval(text: string): string {
  return text.replace(SAMPLED_LAGS, (_, name: string, value: string) => {
    const lagSeconds = Number(value) - SAMPLING_MS / 1000;
    return `${name} ${lagSeconds > 0 && lagSeconds < 1e9 ? lagSeconds : 0}`;
  });
}
