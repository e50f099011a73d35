import { type Logger, PsmrError, parseAddress, type Scheduler } from '@psmr/core';
import { SequentialScheduler } from '@psmr/executor';
import { KvStore } from '@psmr/kvstore';
import type { RespListener } from '@psmr/resp';
import { BatchCbaseScheduler, CbaseScheduler } from '@psmr/scheduler-cbase';
import { IndexScheduler } from '@psmr/scheduler-index';
import { Replica } from '@psmr/smr';
import { openStorage } from '@psmr/storage';
import { TcpTransport } from '@psmr/transport-tcp';
import { serveHttp } from './http.js';
import { createLogger } from './logger.js';
import { planOpenFiles } from './open-files.js';
import { logProcedures } from './procedure-log.js';
import { createReload } from './reload.js';
import { checkExposure, readSecurity } from './security.js';
import { callPositions, DEFAULT_WORKERS, type Settings } from './settings.js';
import { reportStuckCalls, snapshotPast } from './stuck-calls.js';

const HISTORY_BYTES = 32 * 1024 * 1024;
const LOG_BYTES_MIN = 8 * 1024 * 1024;
const TICK_MS_MAX = 50;
const CLIENTS_MAX_DEFAULT = 10_000;

const schedulers: Record<NonNullable<Settings['scheduler']>, (settings: Settings) => Scheduler> = {
  index: ({ window, indexSlots }) => new IndexScheduler({ window, slots: indexSlots }),
  cbase: ({ window }) => new CbaseScheduler({ window }),
  'batch-cbase': ({ window, batchSize, bitmapBits }) =>
    new BatchCbaseScheduler({ window, batchSize, bitmapBits }),
  sequential: ({ window }) => new SequentialScheduler({ window }),
};

export interface Assembly {
  readonly replica: Replica;
  readonly address: string;
  readonly redis: RespListener | undefined;
  /** Rereads the certificates and secrets, and logs how that went. */
  reload(): Promise<void>;
}

/** Opens a data directory, and wires a running replica of the key-value store around it. */
export async function assemble(
  data: string,
  settings: Settings,
  logger = createLogger(settings),
): Promise<Assembly> {
  const { scheduler: schedulerName = 'index', electionTimeout = 500, httpPort } = settings;
  const { workers = schedulerName === 'sequential' ? 1 : DEFAULT_WORKERS } = settings;
  const security = await readSecurity(settings);
  const scheduler = schedulers[schedulerName](settings);
  const metrics = httpPort ? new (await import('./metrics.js')).Metrics() : undefined;
  const { respPort, maxClients = CLIENTS_MAX_DEFAULT } = settings;
  const files = planOpenFiles({ workers, http: Boolean(httpPort), redis: Boolean(respPort) });
  const storage = await openStorage(data, { logger, onSync: metrics?.onSync });

  const { id, clusterName, membership } = storage.identity;
  logger.setBindings({ replica: id });
  const address = membership.members.find((member) => member.id === id)?.address ?? '';
  const { listen = address } = settings;
  const explain = (error: unknown): never => {
    throw withListenRemedy(error, listen === address);
  };
  if (!settings.insecure) await checkExposure(listen, security, logger).catch(explain);
  const transport = new TcpTransport({
    ...security,
    id,
    clusterName,
    address,
    listen,
    logger,
    clientsMax: maxClients,
    descriptorsMax: files.connectionsMax,
    incarnation: storage.incarnation,
    rememberPeer: (peer, incarnation) => storage.rememberPeer(peer, incarnation),
  });
  const skipCalls = settings.skipCall ? callPositions(settings.skipCall) : [];
  const store = new KvStore({
    skipCalls,
    benchCommands: settings.benchCommands,
    maxMemoryBytes: settings.maxMemory,
  });
  // The recent log and the recent events are kept in memory, and must leave the limit its meaning.
  const appliedBytesMax = settings.maxMemory && Math.max(settings.maxMemory / 32, LOG_BYTES_MIN);
  const tickMs = Math.min(TICK_MS_MAX, electionTimeout / 10);
  const replica = await Replica.start(
    { id, clusterName, membership, machine: store, storage, transport, scheduler, logger },
    {
      workers,
      inline: settings.inline !== 'off',
      snapshotEvery: settings.snapshotEvery,
      tickMs,
      maxLevel: settings.maxLevel,
      watchHistoryBytes:
        settings.watchHistory ??
        Math.ceil(Math.min((appliedBytesMax ?? Infinity) / 2, HISTORY_BYTES)),
      paxos: { electionTicks: Math.round(electionTimeout / tickMs), appliedBytesMax },
    },
  ).catch(explain);
  reportStuckCalls(replica, store, logger, settings.stuckCallAfter);
  logProcedures(replica, store, logger);
  if (skipCalls.length > 0) snapshotPast(replica, skipCalls, logger);
  const redis = respPort
    ? await (await import('./resp.js')).serveRedis({
        replica,
        transport,
        address,
        port: respPort,
        clientsMax: maxClients,
        security,
        logger,
      })
    : undefined;
  if (metrics && httpPort) {
    const where = { host: parseAddress(transport.address).host, port: httpPort };
    const sources = { replica, store, transport, redis };
    await serveHttp(where, metrics, sources, { connectionsMax: files.httpConnectionsMax, logger });
  }
  reportClientsMax(transport.stats().clientsMax, maxClients, files.limit, logger);
  logger.info({ listen, clusterName, scheduler: schedulerName, workers }, 'listening');
  const reload = createReload({ settings, security, transport, redis, logger });
  return { replica, address, redis, reload };
}

function reportClientsMax(
  clientsMax: number,
  wanted: number,
  openFilesMax: number,
  logger: Logger,
): void {
  if (clientsMax >= wanted) return;
  logger.warn(
    { clientsMax, openFilesMax },
    `the limit of ${openFilesMax} open files allows ${clientsMax} clients, which is below --max-clients; raise it (ulimit -n, or LimitNOFILE)`,
  );
}

function withListenRemedy(error: unknown, atMemberAddress: boolean): unknown {
  const cannotListen =
    error instanceof PsmrError && ['CANNOT_LISTEN', 'ADDRESS_IN_USE'].includes(error.code);
  if (!cannotListen || !atMemberAddress) return error;
  const remedy =
    'If this replica has moved, run "psmr-replica readdress"; if its address only leads here, give --listen';
  return new PsmrError(error.code, `${error.message}. ${remedy}`, { cause: error });
}
