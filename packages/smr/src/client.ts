import { type Connection, Queue, Reader, type ReplicaMessage, type Rights } from '@psmr/core';
import type { Office } from './office.js';
import { ReplyAccount, type ReplyTotals } from './reply-account.js';
import type { Request } from './request.js';
import { ResultLists } from './result-lists.js';
import { ResultWindow } from './result-window.js';
import { type Refused, type Result, writeResult } from './results.js';

/** Results are sent as soon as they fill this much, without waiting for the end of the turn. */
const MESSAGE_BYTES = 256 * 1024;
/** The largest results of this many writes still fit in what one client may leave unsent. */
const FIRST_WRITES_MAX = 4;

const AGAIN: Refused = {
  code: 'AGAIN',
  message: 'take the earlier results, then read again',
};

/** Why a connection is not being read. */
type Hold = 'unread results' | 'replica busy' | 'awaiting admission' | 'no room for replies';

export interface ClientHost {
  readonly totals: ReplyTotals;
  /** There is newly something to `flush`. */
  onResults(client: Client): void;
  onSent(client: Client): void;
}

/** One client connection, and the results that are waiting to be sent on it. */
export class Client {
  readonly rights: Rights;
  readonly account: ReplyAccount;
  readonly writeWindow = new ResultWindow(FIRST_WRITES_MAX);
  /** It starts wide open, since a result that has no room can be dropped and read again. */
  readonly readWindow = new ResultWindow();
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
  private readonly host: ClientHost;
  private readonly holds = new Set<Hold>();
  private results: ResultLists | undefined;
  /** Results sent since the connection became congested, for one that does not count its bytes. */
  private backlogBytes = 0;
  /** The connection holds no memory any more. */
  private gone = false;
  private spoke = false;

  constructor(connection: Connection, rights: Rights, host: ClientHost) {
    this.connection = connection;
    this.rights = rights;
    this.host = host;
    this.account = new ReplyAccount(host.totals);
  }

  get held(): boolean {
    return this.holds.size > 0;
  }

  get congested(): boolean {
    return this.connection.congested;
  }

  /** The result of a read that ran now would be dropped. */
  get swamped(): boolean {
    return this.closed || this.account.needsCredit;
  }

  /** There is no room for another result, not even for that of a write. */
  get overflowing(): boolean {
    const { totals } = this.host;
    if (this.closed) return false;
    if (totals.unsentBytes > totals.bytesMax) return true;
    return this.writeWindow.used > 0 && this.account.unsentBytes > totals.clientBytesMax;
  }

  answerWrite(sequence: number, result: Result): void {
    const sizeBytes = sizeOf(result);
    this.writeWindow.onResult(sizeBytes);
    // It is sent with or without room, but without, the client's next message waits for credit.
    this.account.claim(sizeBytes);
    this.answer('writes', sequence, result);
  }

  answerRead(id: number, result: Result): void {
    const sizeBytes = sizeOf(result);
    this.readWindow.onResult(sizeBytes);
    this.answer('reads', id, this.account.claim(sizeBytes) ? result : AGAIN);
  }

  /** Has the client send the read again, without running it now. */
  deferRead(id: number): void {
    this.readWindow.onSkipped();
    this.answer('reads', id, AGAIN);
  }

  answerCall(id: number, refusal: Refused | undefined, value: unknown = null): void {
    this.unanswered--;
    this.send(['return', id, refusal ? [refusal.code, refusal.message] : null, value]);
    const { totals } = this.host;
    const piling = this.account.unsentBytes > totals.smallResultBytesMax;
    if (piling && totals.unsentBytes > totals.smallBytesMax) this.hold('no room for replies');
  }

  flush(): void {
    const { results } = this;
    if (!results) return;
    this.results = undefined;
    if (this.congested) this.backlogBytes += results.sizeBytes;
    this.send(['results', results.writes.written(), results.reads.written()]);
    results.giveBack();
  }

  send(message: ReplicaMessage): void {
    if (this.closed) return;
    this.spoke = true;
    this.connection.send(message);
    if (this.congested) this.hold('unread results');
    this.recount();
    this.host.onSent(this);
  }

  /** Brings the account up to date with what the client has taken. */
  recount(): void {
    const sentBytes = this.gone ? 0 : (this.connection.unsentBytes ?? this.backlogBytes);
    this.account.recount(sentBytes + (this.results?.sizeBytes ?? 0));
    if (sentBytes === 0) this.release('no room for replies');
  }

  /** Lets a client that is kept waiting tell a slow replica from a dead one. */
  reassure(): void {
    if (!this.spoke && (this.unanswered > 0 || this.held)) this.sendAlive();
    this.spoke = false;
  }

  /** Behind a backlog it would arrive late and only take up memory. */
  sendAlive(): void {
    if (!this.congested) this.send(['alive']);
  }

  onDrain(): void {
    this.backlogBytes = 0;
    this.recount();
    this.release('unread results');
  }

  onClose(): void {
    this.closed = this.gone = true;
    this.flush();
    this.account.dropCredit();
    this.recount();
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
    if (farewell) this.send(farewell);
    this.closed = true;
    this.account.dropCredit();
    this.connection.close();
  }

  /** Closes at once, and drops what the client has not taken. */
  abandon(): void {
    this.onClose();
    if (this.connection.destroy) this.connection.destroy();
    else this.connection.close();
  }

  private answer(list: 'writes' | 'reads', id: number, result: Result): void {
    if (--this.unanswered === 0) this.account.onIdle();
    if (this.closed) return;
    if (!this.results) {
      this.results = ResultLists.borrow();
      this.host.onResults(this);
    }
    const out = list === 'writes' ? this.results.writes : this.results.reads;
    const start = out.length;
    writeResult(out, id, result);
    this.account.charge(out.length - start);
    if (out.length > MESSAGE_BYTES) this.flush();
  }
}

function sizeOf(result: Result): number {
  return result instanceof Reader ? result.end - result.at : 0;
}
