import type { Settings } from '../options.js';
import { type ConnectOptions, type Greeting, ReplicaConnection } from './replica-connection.js';

const PAUSE_MS_MIN = 5;
const PAUSE_MS_MAX = 80;
/** For a replica that has turned this client away, or a leader that the client is already using. */
const SLOW_PAUSE_MS = 500;
const DEADLINE_MS_MIN = 4000;
const DEADLINE_MS_MAX = 64_000;
const HEDGE_MS = 1000;

export interface PollerListener extends Pick<ConnectOptions, 'onAddresses'> {
  wanted(): boolean;
  onGreeting(greeting: Greeting): void;
}

/**
 * Tries again and again to reach a leader at one address, with pauses that grow.
 *
 * An attempt has a long deadline, which doubles each time that it is missed, so a slow address is
 * reached in the end. While it waits, short attempts (hedges) are made beside it, so an address that
 * dropped the first attempt without an answer is reached soon after it recovers.
 */
export class Poller {
  /** How the latest attempt ended. */
  latest: Greeting | undefined;
  private readonly settings: Settings;
  private readonly address: string;
  private readonly listener: PollerListener;
  private attempt: ReplicaConnection | undefined;
  private hedge: ReplicaConnection | undefined;
  private cancelTimer: (() => void) | undefined;
  private pauseMs = PAUSE_MS_MIN;
  private deadlineMs = DEADLINE_MS_MIN;

  constructor(settings: Settings, address: string, listener: PollerListener) {
    this.settings = settings;
    this.address = address;
    this.listener = listener;
  }

  /** Polls for as long as that is wanted. It does nothing if polling is under way. */
  start(): void {
    if (this.cancelTimer || !this.listener.wanted()) return;
    if (this.attempt) {
      this.hedge ??= this.dial(HEDGE_MS, (greeting) => this.onHedge(greeting));
      return;
    }
    this.attempt = this.dial(this.deadlineMs, (greeting) => this.conclude(greeting));
    this.startAfter(HEDGE_MS);
  }

  stop(): void {
    this.cancelTimer?.();
    this.attempt?.close();
    this.hedge?.close();
    this.cancelTimer = this.attempt = this.hedge = undefined;
  }

  private dial(deadlineMs: number, onGreeting: (greeting: Greeting) => void): ReplicaConnection {
    const { address, listener } = this;
    const { onAddresses } = listener;
    return new ReplicaConnection(this.settings, {
      address,
      attach: true,
      deadlineMs,
      onGreeting,
      onAddresses,
    });
  }

  private onHedge(greeting: Greeting): void {
    this.hedge = undefined;
    if (greeting.kind !== 'failed' || !greeting.late) {
      this.conclude(greeting);
      return;
    }
    this.startAfter(0);
    this.tell(greeting);
  }

  private conclude(greeting: Greeting): void {
    // An open connection now belongs to the listener.
    if (greeting.kind === 'open' && greeting.connection === this.attempt) this.attempt = undefined;
    this.stop();
    const failed = greeting.kind === 'failed';
    if (failed && greeting.late) this.deadlineMs = Math.min(2 * this.deadlineMs, DEADLINE_MS_MAX);
    const refused = failed && greeting.failure.code !== 'UNREACHABLE';
    if (greeting.kind === 'open') this.pauseMs = SLOW_PAUSE_MS;
    const random = this.settings.runtime.random();
    // The leader is given a full pause in which to speak on the connection that is in use.
    this.startAfter(this.pauseMs * (greeting.kind === 'open' ? 1 + random / 2 : 0.5 + random));
    this.pauseMs = Math.min(2 * this.pauseMs, refused ? SLOW_PAUSE_MS : PAUSE_MS_MAX);
    this.tell(greeting);
  }

  private tell(greeting: Greeting): void {
    this.latest = greeting;
    this.listener.onGreeting(greeting);
  }

  private startAfter(delayMs: number): void {
    this.cancelTimer = this.settings.runtime.after(delayMs, () => {
      this.cancelTimer = undefined;
      this.start();
    });
  }
}
