import type { Reader } from '@psmr/core';
import type { Section } from './batch.js';
import type { Client } from './client.js';
import type { Reservation } from './reservation.js';

/** A command that was sent as a write, and that the leader found only to read. It is not logged. */
export interface Aside {
  /** Its place among the request's writes. */
  readonly index: number;
  readonly command: Reader;
}

/** One `run` message or a part of one, from its admission until the executor has all of it. */
export interface Request {
  readonly client: Client;
  /** For each read: its id, how many of the message's writes precede it, and a `bin` or a refusal. */
  readonly reads: Reader;
  /** How many of the message's writes went in earlier parts. */
  readonly writesBefore: number;
  readonly reservation: Reservation | undefined;
  /** Last first. */
  readonly asides: Aside[];
  readonly firstSequence: number;
  /** What it counts for against the leader's bound on waiting work. */
  readonly weightBytes: number;
  /** It only reads, and may run: a quorum has confirmed the leader, and the state is new enough. */
  cleared: boolean;
}

/** A section that waits to be proposed or applied, and who is waiting for it. */
export interface Proposal {
  readonly section: Section;
  readonly request?: Request;
  /** The executor has the section's commands. False means that a session could not be opened. */
  readonly onApplied?: (succeeded: boolean) => void;
}
