import { type Connection, Queue, type ReplicaMessage, type Rights, Writer } from '@psmr/core';
import type { Office } from './office.js';
import type { Request } from './request.js';
import { type Refused, type Result, writeResult } from './results.js';

/** Results are sent as soon as they fill this much, without waiting for the end of the turn. */
const MESSAGE_BYTES = 256 * 1024;
/** With this much sent to a client that is not taking it, its reads are answered `AGAIN`. */
const BACKLOG_BYTES_MAX = 8 * 1024 * 1024;

export const AGAIN: Refused = {
  code: 'AGAIN',
  message: 'take the earlier results, then read again',
};

/** Why a connection is not being read. */
type Hold = 'unread results' | 'replica busy';

/** One client connection, and the results that are waiting to be sent on it. */
export class Client {
  readonly rights: Rights;
  /** The requests that have not been handed to the executor, in order of arrival. */
  readonly requests = new Queue<Request>();
  /** Commands and calls that have no result yet. */
  unanswered = 0;
  /** How many of its latest numbered commands only read, and so left no trace in the log. */
  unlogged = 0;
  closed = false;
  /** The one office that ever serves this connection. */
  office: Office | undefined;
  private readonly connection: Connection;
  private readonly onResults: (client: Client) => void;
  private readonly writes = new Writer(64);
  private readonly reads = new Writer(64);
  private readonly holds = new Set<Hold>();
  private backlogBytes = 0;
  private spoke = false;

  /** `onResults` is called when there is newly something to `flush`. */
  constructor(connection: Connection, rights: Rights, onResults: (client: Client) => void) {
    this.connection = connection;
    this.rights = rights;
    this.onResults = onResults;
  }

  /** Running a read now would only add to what the client is not taking. */
  get swamped(): boolean {
    return this.closed || this.backlogBytes > BACKLOG_BYTES_MAX;
  }

  answerWrite(sequence: number, result: Result): void {
    this.answer(this.writes, sequence, result);
  }

  answerRead(id: number, result: Result): void {
    this.answer(this.reads, id, this.swamped ? AGAIN : result);
  }

  answerCall(id: number, refusal: Refused | undefined, value: unknown = null): void {
    this.unanswered--;
    this.send(['return', id, refusal ? [refusal.code, refusal.message] : null, value]);
  }

  flush(): void {
    const { writes, reads } = this;
    const sizeBytes = writes.length + reads.length;
    if (sizeBytes === 0) return;
    this.send(['results', writes.written(), reads.written()]);
    writes.reset();
    reads.reset();
    if (this.connection.congested) this.backlogBytes += sizeBytes;
  }

  send(message: ReplicaMessage): void {
    this.spoke = true;
    this.connection.send(message);
    if (this.connection.congested) this.hold('unread results');
  }

  /** Lets a client that is kept waiting tell a slow replica from a dead one. */
  reassure(): void {
    if (!this.spoke && (this.unanswered > 0 || this.holds.size > 0)) this.send(['alive']);
    this.spoke = false;
  }

  onDrain(): void {
    this.backlogBytes = 0;
    this.release('unread results');
  }

  hold(reason: Hold): void {
    if (this.holds.size === 0) this.connection.pause();
    this.holds.add(reason);
  }

  release(reason: Hold): void {
    if (this.holds.delete(reason) && this.holds.size === 0) this.connection.resume();
  }

  /** Sends the results so far, then a last word. Whatever finishes later is not reported. */
  end(farewell?: ReplicaMessage): void {
    if (this.closed) return;
    this.flush();
    if (farewell) this.connection.send(farewell);
    this.closed = true;
    this.connection.close();
  }

  private answer(out: Writer, id: number, result: Result): void {
    this.unanswered--;
    if (this.closed) return;
    if (this.writes.length + this.reads.length === 0) this.onResults(this);
    writeResult(out, id, result);
    if (out.length > MESSAGE_BYTES) this.flush();
  }
}
