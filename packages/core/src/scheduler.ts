import type { AccessSet } from './access-set.js';
import type { Shared } from './shared.js';

/** Receives each command once, when nothing blocks it any more. */
export interface ReadySink {
  push(ticket: number): void;
}

/** The part of a scheduler that runs on any thread. */
export interface Releaser {
  /** Takes a finished command out, and reports those that waited only for it. */
  remove(ticket: number, ready: ReadySink): void;
}

/**
 * Decides when commands may run: two that share a key, where either writes it, run in the order
 * of their insertion and never overlap. A command is known by a ticket below `window`, which the
 * caller may use again once its `remove` has returned. One thread inserts.
 */
export interface Scheduler extends Releaser {
  /** The most commands that can be pending. */
  readonly window: number;
  /**
   * It also orders a prefix with the keys and prefixes that overlap it, where either is written. For a
   * scheduler without this, the executor makes a barrier of each command that claims a prefix.
   */
  readonly ordersPrefixes?: boolean;
  /** Returns false, having changed nothing, when there is no room until something is removed. */
  insert(ticket: number, access: AccessSet, ready: ReadySink): boolean;
  /** Says that no more has arrived, so that nothing is held back in the hope of company. */
  flush(ready: ReadySink): void;
  /** True only if no pending command conflicts. The inserter may then run this one at once. */
  isFree(access: AccessSet): boolean;
  /** Lets workers attach a `Releaser`. */
  share(): Shared;
}
