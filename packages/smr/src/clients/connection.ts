import {
  type Connection,
  type EventsMessage,
  Queue,
  Reader,
  type ReplicaMessage,
  type Rights,
} from '@psmr/core';
import type { Request, ResultSink } from '../apply/request.js';
import { type Refused, type Result, writeResult } from '../wire/results.js';
import type { ListKind } from '../wire/run-message.js';
import { ReplyAccount, type ReplyTotals } from './reply-account.js';
import { ResultLists } from './result-lists.js';
import { ResultWindow } from './result-window.js';

/** Results are sent as soon as they fill this much, without waiting for the end of the turn. */
const MESSAGE_BYTES = 256 * 1024;
/** The largest results of this many writes still fit in what one client may leave unsent. */
const FIRST_WRITES_MAX = 4;

const AGAIN: Refused = {
  code: 'AGAIN',
  message: 'take the earlier results, then read again',
};

/** Why a connection is not being read. */
type PauseReason = 'unread results' | 'replica busy' | 'awaiting admission' | 'no room for replies';

export interface ConnectionHost {
  readonly budget: { readonly totals: ReplyTotals; watch(connection: ClientConnection): void };
  /** There is newly something to `flush`. */
  onResults(connection: ClientConnection): void;
}

/** One client connection, and the results that are waiting to be sent on it. */
export class ClientConnection implements ResultSink {
  readonly link: Connection;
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
  /** Its client can read the details of a refusal. */
  takesDetails = false;
  closed = false;
  private readonly totals: ReplyTotals;
  private readonly host: ConnectionHost;
  private readonly pauseReasons = new Set<PauseReason>();
  private results: ResultLists | undefined;
  /** Results sent since the connection became congested, for one that does not count its bytes. */
  private backlogBytes = 0;
  /** The connection holds no memory any more. */
  private gone = false;
  private sentLately = false;

  constructor(link: Connection, rights: Rights, host: ConnectionHost) {
    this.link = link;
    this.rights = rights;
    this.host = host;
    this.totals = host.budget.totals;
    this.account = new ReplyAccount(this.totals);
  }

  get paused(): boolean {
    return this.pauseReasons.size > 0;
  }

  get overflowing(): boolean {
    const { totals } = this;
    if (this.closed) return false;
    if (totals.unsentBytes > totals.bytesMax) return true;
    return this.writeWindow.used > 0 && this.account.unsentBytes > totals.clientBytesMax;
  }

  onAdmitted(request: Request, writes: number, reads: number): void {
    this.unanswered += writes + reads;
    this.writeWindow.onAdmitted(writes);
    this.readWindow.onAdmitted(reads);
    this.requests.push(request);
  }

  onWriteResult(sequence: number, result: Result): void {
    const sizeBytes = sizeOf(result);
    this.writeWindow.onResult(sizeBytes);
    // It is sent with or without room, but without, the client's next message waits for credit.
    this.account.claim(sizeBytes);
    this.answer('writes', sequence, result);
  }

  onReadResult(id: number, result: Result): void {
    const sizeBytes = sizeOf(result);
    this.readWindow.onResult(sizeBytes);
    this.answer('reads', id, this.account.claim(sizeBytes) ? result : AGAIN);
  }

  deferRead(id: number): boolean {
    if (!this.closed && !this.account.needsCredit) return false;
    this.readWindow.onSkipped();
    this.answer('reads', id, AGAIN);
    return true;
  }

  onWritesSkipped(cause: 'expired' | 'gap'): void {
    this.end(cause === 'expired' ? ['expired'] : undefined);
  }

  answerCall(id: number, refusal: Refused | undefined, value: unknown = null): void {
    this.unanswered--;
    this.send(['return', id, refusal ? [refusal.code, refusal.message] : null, value]);
    const { totals } = this;
    const piling = this.account.unsentBytes > totals.smallResultBytesMax;
    if (piling && totals.unsentBytes > totals.smallBytesMax) this.pause('no room for replies');
  }

  flush(): void {
    const { results } = this;
    if (!results) return;
    this.results = undefined;
    if (this.link.congested) this.backlogBytes += results.sizeBytes;
    this.send(['results', results.writes.written(), results.reads.written()]);
    results.giveBack();
  }

  send(message: ReplicaMessage | EventsMessage): void {
    if (this.closed) return;
    this.sentLately = true;
    this.link.send(message);
    if (this.link.congested) this.pause('unread results');
    this.recount();
    this.host.budget.watch(this);
  }

  /** Brings the account up to date with what the client has taken. */
  recount(): void {
    const sentBytes = this.gone ? 0 : (this.link.unsentBytes ?? this.backlogBytes);
    this.account.recount(sentBytes + (this.results?.sizeBytes ?? 0));
    if (sentBytes === 0) this.resume('no room for replies');
  }

  /** Lets a client that is kept waiting tell a slow replica from a dead one. */
  keepAlive(): void {
    if (!this.sentLately && (this.unanswered > 0 || this.paused)) this.sendAlive();
    this.sentLately = false;
  }

  /** Behind a backlog it would arrive late and only take up memory. */
  sendAlive(): void {
    if (!this.link.congested) this.send(['alive']);
  }

  onDrain(): void {
    this.backlogBytes = 0;
    this.recount();
    this.resume('unread results');
  }

  onClose(): void {
    this.closed = this.gone = true;
    this.flush();
    this.account.dropCredit();
    this.recount();
  }

  pause(reason: PauseReason): void {
    if (this.pauseReasons.size === 0) this.link.pause();
    this.pauseReasons.add(reason);
  }

  resume(reason: PauseReason): void {
    if (this.pauseReasons.delete(reason) && this.pauseReasons.size === 0) this.link.resume();
  }

  /** Sends the results so far and a last message, and closes. Whatever finishes later is not reported. */
  end(last?: ReplicaMessage): void {
    if (this.closed) return;
    this.flush();
    if (last) this.send(last);
    this.closed = true;
    this.account.dropCredit();
    this.link.close();
  }

  /** Closes at once, and drops what the client has not taken. */
  destroy(): void {
    this.onClose();
    if (this.link.destroy) this.link.destroy();
    else this.link.close();
  }

  private answer(list: ListKind, id: number, result: Result): void {
    if (--this.unanswered === 0) this.account.onIdle();
    if (this.closed) return;
    if (!this.results) {
      this.results = ResultLists.borrow();
      this.host.onResults(this);
    }
    const out = list === 'writes' ? this.results.writes : this.results.reads;
    const start = out.length;
    writeResult(out, id, result, this.takesDetails);
    this.account.charge(out.length - start);
    if (out.length > MESSAGE_BYTES) this.flush();
  }
}

function sizeOf(result: Result): number {
  return result instanceof Reader ? result.end - result.at : (result.details?.length ?? 0);
}
