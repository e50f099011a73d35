import type { Logger } from '@psmr/core';
import type { KvStore } from '@psmr/kvstore';
import type { Replica } from '@psmr/smr';
import { poll } from './poll.js';

/** The store holds 20 lines, so this bounds their rate. */
const TAKE_MS = 500;

/** Logs what procedures print and how they fail. Every replica runs them, so only the leader does. */
export function logProcedures(replica: Replica, store: KvStore, logger: Logger): void {
  poll(replica, TAKE_MS, () => {
    const lines = store.takeProcedureLog();
    if (lines.length === 0 || replica.status().role !== 'leader') return;
    for (const { text, ...fields } of lines) {
      const from =
        [fields.procedure, fields.place && `at ${fields.place}`].filter(Boolean).join(' ') ||
        'a module';
      if (fields.code) logger.warn(fields, `${from} failed: ${text}`);
      else logger.info(fields, `${from}: ${text}`);
    }
  });
}
