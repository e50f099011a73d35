/**
 * A key-value state machine in shared memory. Give a `KvStore` to a replica or an executor, and
 * write its commands with `@psmr/kvstore/commands`.
 */

export { KvStore, type KvStoreOptions } from './kv-store.js';
export type { CallPosition, ProcedureLogLine, ProcedureStats } from './procedures/index.js';
