// All that the applying side knows of clients and of the leader. A follower has none of it.

import type { Queue, Reader } from '@psmr/core';
import type { Section } from '../wire/batch.js';
import type { Result } from '../wire/results.js';
import type { Reservation } from './reservation.js';

/** Where one client's results go. */
export interface ResultSink {
  onWriteResult(sequence: number, result: Result): void;
  onReadResult(id: number, result: Result): void;
  /** Returns true, and has the client send the read again, if its result would find no room. */
  deferRead(id: number): boolean;
  /** There is no room for another result, not even for that of a write. */
  readonly overflowing: boolean;
  /** Its writes cannot run: their session has expired, or an earlier write is missing from the log. */
  onWritesSkipped(cause: 'expired' | 'gap'): void;
}

/** Commands that one client sent together, from their admission until the executor has them all. */
export interface Request {
  readonly sink: ResultSink;
  /** That client's requests which have not reached the executor, in order of arrival. */
  readonly queue: Queue<Request>;
  /** The number of its first write. The writes themselves are in the log. */
  readonly firstSequence: number;
  /** For each read: its id, how many of the message's writes precede it, and a `bin` or a refusal. */
  readonly reads: Reader;
  /** How many of the message's writes went in earlier requests. */
  readonly writesBefore: number;
  /** In reverse order, so that `pop` gives the next. */
  readonly readOnlyWrites: ReadOnlyWrite[];
  readonly reservation: Reservation | undefined;
  /** It logs nothing, and its read index has been confirmed and applied, so it may run. */
  confirmed: boolean;
  onSubmitted(): void;
}

/** A command that was sent as a write, and that the leader found only to read. It is not logged. */
export interface ReadOnlyWrite {
  /** Its place among the request's writes. */
  readonly index: number;
  readonly command: Reader;
}

/** A section of a batch that this replica proposes, and who is waiting for it. */
export interface Proposal {
  readonly section: Section;
  readonly request?: Request;
  /** The executor has the section's commands. False means that a session could not be opened. */
  readonly onApplied?: (succeeded: boolean) => void;
}
