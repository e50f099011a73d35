import { type Logger, parseAddress, type Scheduler } from '@psmr/core';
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
import { checkExposure, readSecurity } from './security.js';
import { callPositions, DEFAULT_WORKERS, type Settings } from './settings.js';
import { reportStuckCalls, snapshotPast } from './stuck-calls.js';

const TICK_MS_MAX = 50;
const STUCK_CALL_AFTER_MS = 3000;

const schedulers: Record<NonNullable<Settings['scheduler']>, (settings: Settings) => Scheduler> = {
  index: ({ window, indexSlots }) => new IndexScheduler({ window, slots: indexSlots }),
  cbase: ({ window }) => new CbaseScheduler({ window }),
  'batch-cbase': ({ window, batchSize, bitmapBits }) =>
    new BatchCbaseScheduler({ window, batchSize, bitmapBits }),
  sequential: ({ window }) => new SequentialScheduler({ window }),
};

/** Opens a data directory, and wires a running replica of the key-value store around it. */
export async function assemble(
  data: string,
  settings: Settings,
): Promise<{ replica: Replica; address: string; logger: Logger; redis: RespListener | undefined }> {
  const { scheduler: schedulerName = 'index', electionTimeout = 500, httpPort } = settings;
  const { workers = schedulerName === 'sequential' ? 1 : DEFAULT_WORKERS } = settings;
  const security = await readSecurity(settings);
  const scheduler = schedulers[schedulerName](settings);
  const metrics = httpPort ? new (await import('./metrics.js')).Metrics() : undefined;
  const logger = createLogger(settings);
  const storage = await openStorage(data, { logger, onSync: metrics?.onSync });

  const { id, clusterName, membership } = storage.identity;
  logger.setBindings({ replica: id });
  const address = membership.members.find((member) => member.id === id)?.address ?? '';
  const { listen = address } = settings;
  if (!settings.insecure) await checkExposure(listen, security);
  const transport = new TcpTransport({
    ...security,
    id,
    clusterName,
    address,
    listen,
    logger,
    clientsMax: settings.maxClients,
    incarnation: storage.incarnation,
    rememberPeer: (peer, incarnation) => storage.rememberPeer(peer, incarnation),
  });
  const skipCalls = settings.skipCall ? callPositions(settings.skipCall) : [];
  const store = new KvStore({
    skipCalls,
    benchCommands: settings.benchCommands,
    maxMemoryBytes: settings.maxMemory,
  });
  const tickMs = Math.min(TICK_MS_MAX, electionTimeout / 10);
  const replica = await Replica.start(
    { id, clusterName, membership, machine: store, storage, transport, scheduler, logger },
    {
      workers,
      inline: settings.inline !== 'off',
      snapshotEvery: settings.snapshotEvery,
      tickMs,
      maxLevel: settings.maxLevel,
      paxos: { electionTicks: Math.round(electionTimeout / tickMs) },
    },
  );
  reportStuckCalls(replica, store, logger, settings.stuckCallAfter ?? STUCK_CALL_AFTER_MS);
  if (skipCalls.length > 0) snapshotPast(replica, skipCalls, logger);
  if (metrics && httpPort) {
    const { host } = parseAddress(listen);
    await serveHttp({ host, port: httpPort }, metrics, { replica, store, transport });
  }
  const { respPort: port, maxClients: clientsMax } = settings;
  const redis = port
    ? await (await import('./resp.js')).serveRedis(
        replica,
        { address, listen, port, clientsMax },
        security,
        logger,
      )
    : undefined;
  logger.info({ listen, clusterName, scheduler: schedulerName, workers }, 'listening');
  return { replica, address, logger, redis };
}
