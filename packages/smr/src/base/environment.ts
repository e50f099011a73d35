import type { Logger, Runtime } from '@psmr/core';
import type { Alerts } from './alerts.js';
import type { Supervisor } from './supervisor.js';

/** What a component that works in the background needs: time, a way to report, and a way to fail. */
export interface Environment {
  readonly runtime: Runtime;
  readonly logger: Logger;
  readonly alerts: Alerts;
  readonly supervisor: Supervisor;
}
