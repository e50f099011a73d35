import type {
  Logger,
  Membership,
  Runtime,
  Scheduler,
  StateMachine,
  Storage,
  Transport,
} from '@psmr/core';
import type { ExecutorStats } from '@psmr/executor';
import type { Tuning } from '@psmr/paxos';
import type { ReplyStats } from '../clients/reply-budget.js';
import type { WatchStats } from '../watches/hub.js';
import type { SessionLimits } from '../wire/batch.js';

/** What a replica is made of. It closes the storage and the transport when it stops. */
export interface ReplicaParts {
  readonly id: number;
  readonly clusterName: string;
  /** The members that the data directory was made with. Later changes come from the log. */
  readonly membership: Membership;
  readonly machine: StateMachine;
  readonly storage: Storage;
  readonly transport: Transport;
  /** Without one, commands run one at a time. */
  readonly scheduler?: Scheduler;
  readonly logger?: Logger;
  readonly runtime?: Runtime;
}

export interface ReplicaOptions {
  /** Threads that run commands. With 0, the default, they run on the calling thread. */
  readonly workers?: number;
  /** Whether a cheap command that waits for nothing skips the workers. True by default. */
  readonly inline?: boolean;
  /** Takes a snapshot after this many writes, if the size of the log has not called for one. */
  readonly snapshotEvery?: number;
  /** The time between heartbeats; 50 by default. */
  readonly tickMs?: number;
  /** Offers no level above this, so that the cluster can still go back to an earlier release. */
  readonly maxLevel?: number;
  /** How much of the latest events is kept for watches that resume or fall behind; 32 MiB by default. */
  readonly watchHistoryBytes?: number;
  readonly sessions?: Partial<SessionLimits>;
  readonly paxos?: Partial<Tuning>;
}

export interface ReplicaStats {
  /** Slots that are chosen and not yet handed to the executor. */
  readonly lagSlots: number;
  /** How often this replica has come to know a leader. */
  readonly leaderChanges: number;
  readonly sessions: number;
  /** Client work that waits for the log or the executor. */
  readonly waitingBytes: number;
  readonly replies: ReplyStats;
  readonly watches: WatchStats;
  readonly snapshots: number;
  readonly snapshotBytes: number;
  /** How often a peer's digest has differed from this replica's. */
  readonly digestMismatches: number;
  /** The free space on the disk, if the storage can measure it. */
  readonly diskFreeBytes: number | undefined;
  /** The largest state that this replica's disk has room for. */
  readonly stateBytesMax: number;
  readonly executor: ExecutorStats & { readonly pending: number };
}
