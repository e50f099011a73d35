import { setTimeout as sleep } from 'node:timers/promises';
import { UsageError } from '@psmr/cli';
import { PsmrError } from '@psmr/core';
import { assemble } from './assemble.js';
import { collectLessOften } from './heap.js';
import { type Settings, withConfigFile } from './settings.js';

const READY_POLL_MS = 20;
const DRAIN_MS_MAX = 3000;

/** Runs one replica until a signal or a fault stops it. */
export async function start(given: Settings & { data?: string; config?: string }): Promise<void> {
  const settings = await withConfigFile(given);
  if (!settings.data) throw new UsageError('give the data directory with --data');
  // There is nothing to hand over or to lose while the replica is still loading.
  let stop = (_gently: boolean): void => process.exit(0);
  let signals = 0;
  for (const signal of ['SIGTERM', 'SIGINT']) process.on(signal, () => stop(++signals === 1));
  // A replica that `cluster` started has a channel to it, and ends when told or orphaned.
  // Process managers open such a channel too, and send messages of their own.
  if (process.send) {
    process.on('disconnect', () => stop(false));
    process.on('message', (message) => message === 'stop' && stop(false));
  }

  collectLessOften();
  const { replica, address, logger, redis } = await assemble(settings.data, settings);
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
  if (cause instanceof PsmrError && cause.code === 'REMOVED') logger.warn({}, cause.message);
  else if (cause) throw cause;
  else logger.info({}, 'stopped');
}
