/**
 * One replica of a state machine, to run inside a program: Paxos, parallel execution, client
 * sessions, linearizable reads and snapshots. It is handed its transport, storage and scheduler.
 */

export { type JsonMachineOptions, jsonMachine } from './json-machine.js';
export { holdsMembership, latestMembership } from './membership/latest.js';
export type { ReplicaOptions, ReplicaParts, ReplicaStats } from './node/options.js';
export { Replica } from './node/replica.js';
export { checkedBackup, type Replayed, replayLog, restoredSnapshot } from './offline.js';
