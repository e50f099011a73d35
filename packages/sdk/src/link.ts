import type { ClientMessage, Connection, ReplicaMessage } from '@psmr/core';
import { type Failure, failureOf } from './errors.js';
import { openLine } from './line.js';
import type { Settings } from './options.js';

/** A leader with work in hand speaks at least twice as often as this. */
const PATIENCE_MS_MIN = 1000;
const PATIENCE_MS_MAX = 16_000;
const PAUSE_MS_MIN = 5;
const PAUSE_MS_MAX = 80;
const ADDRESSES_MAX = 64;
/** Refusals that another try will not cure. */
const FINAL = new Set(['UNAUTHORIZED', 'WRONG_CLUSTER', 'TLS_FAILED', 'BAD_VERSION']);

export interface LinkListener {
  /** Whether anything waits for the leader. The search goes on only while it does. */
  busy(): boolean;
  onUp(): void;
  onDrain(): void;
  onMessage(message: ReplicaMessage): void;
  /** Whatever has no answer must be sent again. */
  onDown(): void;
  /** No replica lets this client in. */
  onRefused(failure: Failure): void;
}

/** Keeps one connection, to whichever replica leads. */
export class Link {
  private readonly settings: Settings;
  private readonly listener: LinkListener;
  private readonly closing = new AbortController();
  private connection: Connection | undefined;
  private members: readonly string[] = [];
  private leaderHint: string | undefined;
  private searching = false;
  private turn = 0;
  private patienceMs = PATIENCE_MS_MIN;
  private heard = false;
  private silentMs = 0;
  private cancelPause = (): void => {};
  private leaderless = false;
  private lastError = 'no answer';

  constructor(settings: Settings, listener: LinkListener) {
    this.settings = settings;
    this.listener = listener;
  }

  get up(): boolean {
    return this.connection !== undefined;
  }

  get congested(): boolean {
    return this.connection?.congested === true;
  }

  get addresses(): string[] {
    return [...new Set([...this.settings.seeds, ...this.members])];
  }

  /** Why a request has run out of time. */
  get timeout(): Failure {
    const within = `within ${this.settings.timeoutMs} ms`;
    if (this.up) return { code: 'TIMEOUT', message: `the leader did not answer ${within}` };
    const message = this.leaderless
      ? `found no leader ${within}; check that a majority of the replicas is running`
      : `cannot reach ${this.addresses.join(', ')} ${within} (${this.lastError})`;
    return { code: 'UNREACHABLE', message };
  }

  send(message: ClientMessage): void {
    this.connection?.send(message);
  }

  connect(): void {
    if (this.up || this.searching || this.closing.signal.aborted) return;
    this.searching = true;
    void this.search();
  }

  /** Called now and then while something waits. Leaves a leader that has fallen silent. */
  watch(elapsedMs: number): void {
    this.silentMs = this.heard || !this.up ? 0 : this.silentMs + elapsedMs;
    this.heard = false;
    if (this.silentMs < this.patienceMs) return;
    // The link may only be slow, with a large message on its way.
    this.patienceMs = Math.min(2 * this.patienceMs, PATIENCE_MS_MAX);
    this.drop();
  }

  close(): void {
    this.closing.abort();
    this.cancelPause();
    this.connection?.close();
    this.connection = undefined;
  }

  private async search(): Promise<void> {
    const wanted = (): boolean => !this.up && !this.closing.signal.aborted && this.listener.busy();
    for (let pauseMs = PAUSE_MS_MIN; wanted(); pauseMs = Math.min(2 * pauseMs, PAUSE_MS_MAX)) {
      const refusal = await this.tryEach(wanted);
      if (refusal) this.listener.onRefused(refusal);
      if (wanted()) await this.pause(pauseMs);
    }
    this.searching = false;
  }

  /** Tries each address once, and before each the leader that the one before has pointed to. */
  private async tryEach(wanted: () => boolean): Promise<Failure | undefined> {
    const { addresses } = this;
    const silent = new Set<string>();
    let refusal: Failure | undefined;
    let admitted = false;
    const attempt = async (address: string | undefined): Promise<void> => {
      if (address === undefined || silent.has(address) || !wanted()) return;
      const failure = await this.attach(address);
      if (!failure) admitted = true;
      else silent.add(address);
      if (failure && FINAL.has(failure.code)) refusal = failure;
      if (failure) this.lastError = failure.message;
    };
    for (let left = addresses.length; left > 0 && wanted(); left--) {
      await attempt(this.takeHint());
      await attempt(addresses[this.turn++ % addresses.length]);
    }
    await attempt(this.takeHint());
    this.leaderless = admitted;
    return admitted ? undefined : refusal;
  }

  /** Returns nothing if the replica answered, whether it leads or not. */
  private async attach(address: string): Promise<Failure | undefined> {
    let own: Connection | undefined;
    let redirected = false;
    const current = (): boolean => own === undefined || own === this.connection;
    try {
      await openLine(this.settings, {
        address,
        call: 'attach',
        patienceMs: this.patienceMs,
        signal: this.closing.signal,
        onMessage: (message) => {
          redirected ||= message[0] === 'redirect';
          if (current()) this.onMessage(message);
        },
        onOpen: (connection) => {
          own = connection;
          this.connection = connection;
          this.silentMs = 0;
          this.listener.onUp();
        },
        onDrain: () => this.listener.onDrain(),
        onClose: () => {
          if (current()) this.drop();
        },
      });
      return undefined;
    } catch (error) {
      if (redirected) this.leaderless = true;
      return redirected ? undefined : failureOf(error);
    }
  }

  private onMessage(message: ReplicaMessage): void {
    this.heard = true;
    if (message[0] === 'members') this.learn(message[1], []);
    else if (message[0] === 'redirect') {
      this.leaderHint = typeof message[1] === 'string' ? message[1] : undefined;
      // A replica that does not lead may be long out of date, so it cannot take addresses away.
      this.learn(message[2], this.members);
    } else if (this.up) {
      if (message[0] === 'results') this.patienceMs = PATIENCE_MS_MIN;
      this.listener.onMessage(message);
    }
    if (message[0] === 'redirect' || message[0] === 'expired') this.drop();
  }

  private learn(addresses: unknown, kept: readonly string[]): void {
    if (!Array.isArray(addresses)) return;
    const heard = addresses.filter((address) => typeof address === 'string');
    this.members = [...new Set([...heard, ...kept])].slice(0, ADDRESSES_MAX);
  }

  private drop(): void {
    const { connection } = this;
    if (!connection) return;
    this.connection = undefined;
    connection.close();
    this.listener.onDown();
    if (this.listener.busy()) this.connect();
  }

  private takeHint(): string | undefined {
    const hint = this.leaderHint;
    this.leaderHint = undefined;
    return hint;
  }

  private pause(ms: number): Promise<void> {
    const { runtime } = this.settings;
    return new Promise((resolve) => {
      const cancel = runtime.after(ms * (0.5 + runtime.random()), resolve);
      this.cancelPause = () => {
        cancel();
        resolve();
      };
    });
  }
}
