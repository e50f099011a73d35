import type { Writer } from '@psmr/core';

/** A command, from the moment it is issued until it is settled. */
export interface Pending<Command, Reply> {
  readonly command: Command;
  readonly write: boolean;
  /** Its encoding is `memory[start..end)`. */
  readonly memory: Writer;
  readonly start: number;
  readonly end: number;
  readonly issuedMs: number;
  /** A write's place in its session, or a read's id on this connection. 0 until it is sent. */
  number: number;
  /** A write that was sent on a connection that has since been lost. */
  sentBefore: boolean;
  /** Its promise has been resolved or rejected. */
  settled: boolean;
  /** It was settled by the leader's result, and not by giving up. */
  answered: boolean;
  resolve(reply: Reply): void;
  reject(error: Error): void;
}
