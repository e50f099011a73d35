/** The contracts between the psmr packages, and the few small types that those contracts name. */

// Public types name `Buffer`, and a user's compiler loads Node's types only if something asks.
/// <reference types="node" preserve="true" />

export { AccessSet } from './access-set.js';
export { formatAddress, parseAddress } from './address.js';
export { copyBytes, hashBytes, type Memory, memoryOf } from './bytes.js';
export * from './client-messages.js';
export { InputError, invariant, PsmrError } from './errors.js';
export { limits } from './limits.js';
export { lock, unlock, waitForLocksForever } from './lock.js';
export { checkedCount } from './options.js';
export { PrefixClaims } from './prefix-claims.js';
export { Publisher } from './publisher.js';
export { Queue } from './queue.js';
export { Reader } from './reader.js';
export { type Position, revisions } from './revisions.js';
export { type Logger, nodeRuntime, type Runtime, silentLogger } from './runtime.js';
export type * from './scheduler.js';
export type * from './shared.js';
export type * from './state-machine.js';
export type * from './storage.js';
export type * from './transport.js';
export { Writer } from './writer.js';
