import type { Logger, Runtime, Storage } from '@psmr/core';
import type { Paxos } from '@psmr/paxos';
import type { Applier } from './applier.js';
import type { Alerts } from './guards/alerts.js';
import type { SendToPeer } from './peer-messages.js';
import type { ReplicatedState } from './replicated-state.js';

/** What taking, sending and fetching snapshots have in common. */
export interface SnapshotParts {
  readonly paxos: Paxos;
  readonly state: ReplicatedState;
  readonly applier: Applier;
  readonly storage: Storage;
  readonly runtime: Runtime;
  readonly logger: Logger;
  readonly alerts: Alerts;
  readonly send: SendToPeer;
  /** Stops the replica if the work fails, and makes its shutdown wait for the work. */
  readonly supervise: (work: Promise<void>) => void;
  readonly stopped: () => boolean;
}
