/**
 * The psmr client: `Client` for the key-value store, and `MachineClient` for a state machine of
 * your own.
 *
 * ```ts
 * const client = new Client({ cluster: '127.0.0.1:7401' });
 * await client.put('greeting', 'hello');
 * await client.close();
 * ```
 */

export type {
  AnyOperation,
  Bytes,
  Command,
  Condition,
  Contention,
  DeployedModule,
  Deployment,
  Entry,
  Operation,
  Procedure,
  Range,
  RangeEntry,
  RangeOptions,
  RangeTx,
  Result,
  ScanResult,
  SerialProcedure,
  Transaction,
  TransactionResult,
  Tx,
} from '@psmr/kvstore/commands';
export { isolateLookups } from '@psmr/transport-tcp';
export {
  Client,
  type DelRangeOptions,
  type DeployOptions,
  type PutOptions,
  type StoreWatchOptions,
} from './client.js';
export type { Codec } from './codec.js';
export { type Outcome, RequestError } from './errors.js';
export { jsonCodec } from './json-codec.js';
export {
  type Hold,
  type Holder,
  type HoldOptions,
  type Lock,
  type LockOptions,
  lockKey,
} from './locks/locks.js';
export { type Backup, MachineClient } from './machine-client.js';
export type { ClientOptions, RequestOptions } from './options.js';
export { procedure } from './procedures/procedure.js';
export type { ClusterStatus, ReplicaStatus } from './status.js';
export type { Change, WatchEvent } from './watches/subscription.js';
export type { WatchOptions, WatchTarget } from './watches/target.js';
export type { Watch } from './watches/watch.js';
