// Names a call that does not return, and sees the remedy through.

import { hash } from 'node:crypto';
import type { Logger } from '@psmr/core';
import type { CallPosition, KvStore } from '@psmr/kvstore';
import type { Replica } from '@psmr/smr';
import { poll } from './poll.js';

const AFTER_MS_DEFAULT = 3000;
/** Fuel ends a call by itself, and the largest budget should be burned in half of this. */
const METERED_AFTER_MS_DEFAULT = 120_000;
const POLL_MS_MAX = 1000;
const REMINDER_MS = 30_000;
const SKIP_POLL_MS = 100;

/** A call counts as stuck when every look for `afterMs` has found it on a worker. */
export function reportStuckCalls(
  replica: Replica,
  store: KvStore,
  logger: Logger,
  afterMs: number | undefined,
): void {
  let watched = new Map<string, { readonly sinceMs: number; dueMs: number }>();
  const look = (): void => {
    const nowMs = performance.now();
    const earlier = watched;
    watched = new Map();
    for (const { command, position } of replica.running()) {
      const call = store.describeCall(command);
      if (!call) continue;
      const at = `${position.slot}:${position.offset}`;
      // Reads share a position, so only their bytes tell them apart.
      const id = `${at} ${hash('sha1', command)}`;
      const patienceMs = afterMs ?? (call.metered ? METERED_AFTER_MS_DEFAULT : AFTER_MS_DEFAULT);
      const watch = watched.get(id) ??
        earlier.get(id) ?? { sinceMs: nowMs, dueMs: nowMs + patienceMs };
      watched.set(id, watch);
      if (nowMs < watch.dueMs) continue;
      watch.dueMs = nowMs + REMINDER_MS;
      const skip = `restart every replica with --skip-call ${at}`;
      // A call that only reads is logged too when its client sends it again.
      const remedy = call.writes
        ? skip
        : `restart this replica, as it only reads; but if other replicas report ${at} too, ${skip}`;
      logger.error(
        { procedure: call.name, position: at, runningMs: Math.round(nowMs - watch.sinceMs) },
        `the call of ${call.name} at ${at} has not returned; if it never will, ${remedy}, then deploy a fix`,
      );
    }
  };
  poll(replica, Math.min(POLL_MS_MAX, (afterMs ?? AFTER_MS_DEFAULT) / 4), look);
}

/** Takes a snapshot past the skipped calls, so that no later start replays them. */
export function snapshotPast(
  replica: Replica,
  skipped: readonly CallPosition[],
  logger: Logger,
): void {
  const slot = Math.max(...skipped.map((position) => position.slot));
  let enough: number | undefined;
  const stop = poll(replica, SKIP_POLL_MS, () => {
    if (replica.status().appliedIndex < slot) return;
    const { snapshots } = replica.stats();
    // The first to finish may have begun before that slot.
    enough ??= snapshots + 2;
    if (snapshots < enough) return replica.snapshot();
    stop();
    logger.warn({ slot }, 'a snapshot covers the skipped calls; restart without --skip-call');
  });
}
