import { setTimeout as sleep } from 'node:timers/promises';
import { UsageError } from '@psmr/cli';
import { PsmrError } from '@psmr/core';
import { tuneCollector } from './heap.js';
import { createLogger } from './logger.js';
import { guardOutput, limitExitWait } from './output.js';
import { type Settings, withConfigFile } from './settings.js';
import { handleSignals } from './signals.js';

const READY_POLL_MS = 20;
const DRAIN_MS_MAX = 3000;

/** Runs one replica until a signal or a fault stops it. */
export async function start(given: Settings & { data?: string; config?: string }): Promise<void> {
  const settings = await withConfigFile(given);
  if (!settings.data) throw new UsageError('give the data directory with --data');
  const logger = createLogger(settings);
  // There is nothing to hand over or to lose while the replica is still loading.
  let stop = (_gently: boolean): void => process.exit(0);
  const reload = oneAtATime(async () => (await assembling.catch(() => undefined))?.reload());
  let stopSignals = 0;
  guardOutput();
  handleSignals({
    onStop(signal) {
      logger.info({ signal }, 'stopping');
      stop(++stopSignals === 1);
    },
    onHangUp: reload,
    note: (message) => logger.warn({}, message),
  });
  // A replica that `cluster` started has a channel to it, and ends when told or orphaned.
  // Process managers open such a channel too, and send messages of their own.
  if (process.send) {
    process.on('disconnect', () => stop(false));
    process.on('message', (message) => {
      if (message === 'stop') stop(false);
      if (message === 'reload') reload();
    });
  }

  tuneCollector(settings.maxMemory);
  // Most of the program loads only now, so that signals are handled as early as they can be.
  const { data } = settings;
  const assembling = import('./assemble.js').then(({ assemble }) =>
    assemble(data, settings, logger),
  );
  const { replica, address, redis } = await assembling;
  const drain = async (): Promise<void> => {
    // Redis clients are answered through the replica, so they go first.
    if (redis) await Promise.race([redis.close(), sleep(DRAIN_MS_MAX)]);
    await replica.close();
  };
  stop = (gently) => void (gently ? drain() : replica.destroy());
  if (process.send) {
    const poll = setInterval(() => {
      if (replica.unreadiness() || !process.connected) return;
      clearInterval(poll);
      process.send?.(address);
    }, READY_POLL_MS);
  }

  const cause = await replica.stopped;
  limitExitWait();
  if (cause instanceof PsmrError && cause.code === 'REMOVED') logger.warn({}, cause.message);
  else if (cause) throw cause;
  else logger.info({}, 'stopped');
}

/** Calls that come while `task` runs make it run once more afterwards. */
function oneAtATime(task: () => Promise<void>): () => void {
  let last = Promise.resolve();
  let queued = false;
  return () => {
    if (queued) return;
    queued = true;
    last = last.then(() => {
      queued = false;
      return task();
    });
  };
}
