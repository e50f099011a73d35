import {
  type Connection,
  type ConnectionListener,
  InputError,
  PsmrError,
  type ReplicaMessage,
  type ReplicaReport,
} from '@psmr/core';
import { type Failure, failureOf } from '../errors.js';
import type { Settings } from '../options.js';

/** How long an aborted dial is given to reject with its own, more precise, error. */
const EXPLANATION_MS = 20;

/** How an attempt to connect ended. It is `late` if it failed by missing its deadline. */
export type Greeting =
  | {
      readonly kind: 'open';
      readonly connection: ReplicaConnection;
      readonly report: ReplicaReport;
    }
  | { readonly kind: 'redirect'; readonly leader: string | undefined }
  | { readonly kind: 'failed'; readonly failure: Failure; readonly late: boolean };

interface ReplicaListener extends ConnectionListener {
  onMessage(message: ReplicaMessage): void;
}

export interface ConnectOptions {
  readonly address: string;
  /** Whether to make the `attach` call too, which a replica that does not lead redirects. */
  readonly attach: boolean;
  readonly deadlineMs: number;
  /** Called once, before any later message is delivered, unless the connection is closed first. */
  onGreeting(greeting: Greeting): void;
  /** Gets the members that the replica names while it is greeted. */
  onAddresses?(addresses: unknown, fromLeader: boolean): void;
}

/**
 * A connection to one replica. It dials, and then greets the replica by asking for its status. It
 * is open once that is answered.
 */
export class ReplicaConnection {
  readonly address: string;
  /** What the transport has dialed, once it has. */
  stream: Connection | undefined;
  /** Gets all that follows the greeting. */
  listener: ReplicaListener | undefined;
  private readonly settings: Settings;
  private readonly options: ConnectOptions;
  private readonly dialing = new AbortController();
  private phase: 'greeting' | 'open' | 'closed' = 'greeting';
  private report: ReplicaReport | undefined;
  private cancelTimer: () => void;

  constructor(settings: Settings, options: ConnectOptions) {
    this.address = options.address;
    this.settings = settings;
    this.options = options;
    this.cancelTimer = settings.runtime.after(options.deadlineMs, () => this.giveUp());
    void this.dial();
  }

  /** Ends a greeting that takes too long, as its deadline would. */
  giveUp(): void {
    if (this.phase !== 'greeting') return;
    const why = this.stream ? 'it took the connection but does not answer' : 'no answer';
    const fail = (): void =>
      this.fail(new PsmrError('UNREACHABLE', `cannot reach ${this.address}: ${why}`));
    this.cancelTimer();
    // Only the dial knows whether it is the lookup or the host that is slow.
    this.cancelTimer = this.settings.runtime.after(this.stream ? 0 : EXPLANATION_MS, fail);
    this.dialing.abort();
  }

  /** Nothing is reported after this. */
  close(): void {
    if (this.phase === 'closed') return;
    this.phase = 'closed';
    this.cancelTimer();
    if (this.stream) this.stream.close();
    else this.dialing.abort();
  }

  private async dial(): Promise<void> {
    const listener: ConnectionListener = {
      onMessage: (message) => this.onMessage(message),
      onDrain: () => this.openListener?.onDrain(),
      onProgress: () => this.openListener?.onProgress?.(),
      onClose: (error) => this.onClose(error),
    };
    // Even a dial that throws at once must not be reported before the constructor has returned.
    const dial = async () => this.settings.dial(this.address, listener, this.dialing.signal);
    try {
      this.stream = await dial();
    } catch (error) {
      this.fail(error);
      return;
    }
    if (this.phase === 'closed') {
      this.stream.close();
      return;
    }
    this.stream.send(['call', 0, 'status']);
    if (this.options.attach) this.stream.send(['call', 0, 'attach']);
  }

  private get openListener(): ReplicaListener | undefined {
    return this.phase === 'open' ? this.listener : undefined;
  }

  private onMessage(input: unknown): void {
    if (!Array.isArray(input)) throw new InputError('MALFORMED', 'a message must be an array');
    const message = input as unknown as ReplicaMessage;
    if (message[0] === 'error') this.onClose(new PsmrError(message[1], message[2]));
    else if (this.phase === 'greeting') this.greet(message);
    else this.openListener?.onMessage(message);
  }

  private greet(message: ReplicaMessage): void {
    if (message[0] === 'members') {
      this.options.onAddresses?.(message[1], true);
    } else if (message[0] === 'redirect') {
      this.close();
      this.options.onAddresses?.(message[2], false);
      this.options.onGreeting({ kind: 'redirect', leader: leaderIn(message) });
    } else if (message[0] === 'return' && message[2]) {
      this.fail(new PsmrError(...message[2]));
    } else if (message[0] === 'return') {
      const attachDue = this.options.attach && !this.report;
      this.report ??= checkedReport(message[3]);
      if (attachDue) return;
      this.phase = 'open';
      this.cancelTimer();
      this.options.onGreeting({ kind: 'open', connection: this, report: this.report });
    }
  }

  private onClose(error: Error | undefined): void {
    const listener = this.openListener;
    this.fail(error ?? new PsmrError('UNREACHABLE', `${this.address} closed the connection`));
    this.close();
    listener?.onClose(error);
  }

  private fail(error: unknown): void {
    if (this.phase !== 'greeting') return;
    const late = this.dialing.signal.aborted;
    this.close();
    this.options.onGreeting({ kind: 'failed', failure: failureOf(error), late });
  }
}

export function leaderIn(redirect: ReplicaMessage & { 0: 'redirect' }): string | undefined {
  return typeof redirect[1] === 'string' ? redirect[1] : undefined;
}

function checkedReport(value: unknown): ReplicaReport {
  const report = value as ReplicaReport | null | undefined;
  if (report && Array.isArray(report.membership?.members)) return report;
  throw new InputError('MALFORMED', "a replica's report must list the members");
}
