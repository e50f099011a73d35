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

/** How long a dial that was aborted has to say what it was waiting for. */
const EXPLANATION_MS = 20;

/** How an attempt to open a line ended. */
export type Greeting =
  | { readonly kind: 'open'; readonly line: Line; readonly report: ReplicaReport }
  | { readonly kind: 'redirect'; readonly leader: string | undefined }
  | { readonly kind: 'failed'; readonly failure: Failure; readonly late: boolean };

export interface LineListener extends ConnectionListener {
  onMessage(message: ReplicaMessage): void;
}

export interface LinePlan {
  readonly address: string;
  /** Whether to ask for service, which only a leader gives, as well as for the replica's report. */
  readonly attach: boolean;
  readonly deadlineMs: number;
  /** Called once, before any later message is delivered, unless the line is closed first. */
  onGreeting(greeting: Greeting): void;
  /** Gets the members that the replica names while it is greeted. */
  onAddresses?(addresses: unknown, fromLeader: boolean): void;
}

/** A connection to one replica, from the dial on. */
export class Line {
  readonly address: string;
  connection: Connection | undefined;
  /** Gets all that follows the greeting. */
  listener: LineListener | undefined;
  private readonly settings: Settings;
  private readonly plan: LinePlan;
  private readonly dialing = new AbortController();
  private phase: 'greeting' | 'open' | 'closed' = 'greeting';
  private report: ReplicaReport | undefined;
  private cancelTimer: () => void;

  constructor(settings: Settings, plan: LinePlan) {
    this.address = plan.address;
    this.settings = settings;
    this.plan = plan;
    this.cancelTimer = settings.runtime.after(plan.deadlineMs, () => this.giveUp());
    void this.dial();
  }

  /** Ends a greeting that takes too long, as its deadline would. */
  giveUp(): void {
    if (this.phase !== 'greeting') return;
    const why = this.connection ? 'it took the connection but does not answer' : 'no answer';
    const fail = (): void =>
      this.fail(new PsmrError('UNREACHABLE', `cannot reach ${this.address}: ${why}`));
    this.cancelTimer();
    // Only the dial knows whether it is the lookup or the host that is slow.
    this.cancelTimer = this.settings.runtime.after(this.connection ? 0 : EXPLANATION_MS, fail);
    this.dialing.abort();
  }

  /** Nothing is reported after this. */
  close(): void {
    if (this.phase === 'closed') return;
    this.phase = 'closed';
    this.cancelTimer();
    if (this.connection) this.connection.close();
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
      this.connection = await dial();
    } catch (error) {
      this.fail(error);
      return;
    }
    if (this.phase === 'closed') {
      this.connection.close();
      return;
    }
    this.connection.send(['call', 0, 'status']);
    if (this.plan.attach) this.connection.send(['call', 0, 'attach']);
  }

  private get openListener(): LineListener | undefined {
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
      this.plan.onAddresses?.(message[1], true);
    } else if (message[0] === 'redirect') {
      this.close();
      this.plan.onAddresses?.(message[2], false);
      this.plan.onGreeting({ kind: 'redirect', leader: leaderIn(message) });
    } else if (message[0] === 'return' && message[2]) {
      this.fail(new PsmrError(...message[2]));
    } else if (message[0] === 'return') {
      const attachDue = this.plan.attach && !this.report;
      this.report ??= checkedReport(message[3]);
      if (attachDue) return;
      this.phase = 'open';
      this.cancelTimer();
      this.plan.onGreeting({ kind: 'open', line: this, report: this.report });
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
    this.plan.onGreeting({ kind: 'failed', failure: failureOf(error), late });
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
