import type { ClientMessage, ReplicaMessage, ReplicaReport } from '@psmr/core';
import { type Failure, failureOf } from '../errors.js';
import type { Settings } from '../options.js';
import { LeaderSearch } from './leader-search.js';
import { leaderIn, type ReplicaConnection } from './replica-connection.js';
import { Silence } from './silence.js';

const ADDRESSES_MAX = 64;
/**
 * A backlog of unsent bytes that shrinks shows that the leader is reading, but only above this size:
 * the kernel buffers smaller amounts even for a dead peer.
 */
const BACKLOG_BYTES_MIN = 256 * 1024;

interface LeaderListener {
  /** Whether anything waits for the leader. The search goes on only while it does. */
  busy(): boolean;
  unansweredBytes(): number;
  onUp(): void;
  onDrain(): void;
  onMessage(message: ReplicaMessage): void;
  /** Whatever has no answer must be sent again. */
  onDown(): void;
  /** No replica lets this client in. */
  onRefused(failure: Failure): void;
}

/**
 * Keeps one connection, to whichever replica leads.
 *
 * Silence alone never ends a connection, since a large message may be crossing a slow link. It starts
 * a search beside the connection. A newer leader is followed at once, and a new connection to the same
 * leader is taken only when the silence has outlasted what the unanswered bytes can explain.
 */
export class LeaderConnection {
  private readonly settings: Settings;
  private readonly listener: LeaderListener;
  private readonly silence: Silence;
  private connection: ReplicaConnection | undefined;
  /** The ballot of the leader on the latest connection. */
  private ballot = 0;
  private search: LeaderSearch | undefined;
  private members: readonly string[] = [];
  /** Counts the searches that had no hint, so that each starts at another address. */
  private searches = 0;
  private closed = false;
  private unsentBytes = 0;
  /** What a leader said as it last closed a connection, unless something has been answered since. */
  private refusal: { failure: Failure; atMs: number } | undefined;

  constructor(settings: Settings, listener: LeaderListener) {
    this.settings = settings;
    this.silence = new Silence(settings.suspicionMs);
    this.listener = listener;
  }

  get up(): boolean {
    return this.connection !== undefined;
  }

  get address(): string | undefined {
    return this.connection?.address;
  }

  /** The leader is silent, so a write sent now would probably be lost and its outcome unknown. */
  get stalled(): boolean {
    return this.silence.suspicious;
  }

  get congested(): boolean {
    return this.connection?.stream?.congested === true;
  }

  get addresses(): string[] {
    return [...new Set([...this.settings.seeds, ...this.members])];
  }

  /** Why a request has run out of time. */
  get timeout(): Failure {
    const { refusal, search, settings } = this;
    const sinceMs = settings.runtime.monotonicMs() - settings.timeoutMs;
    if (refusal && refusal.atMs >= sinceMs) return refusal.failure;
    const message = `the leader did not answer within ${settings.timeoutMs} ms`;
    const large = this.listener.unansweredBytes() > BACKLOG_BYTES_MIN;
    if (search && !(this.up && (large || search.reachesLeader))) return search.failure;
    const remedy = large ? '; if the link is slow, raise the timeout' : '';
    return { code: 'TIMEOUT', message: message + remedy };
  }

  send(message: ClientMessage): void {
    this.connection?.stream?.send(message);
  }

  connect(): void {
    if (!this.up) this.startSearch();
  }

  /** Called now and then while something waits. */
  watch(elapsedMs: number): void {
    if (!this.connection) return;
    const unsentBytes = this.connection.stream?.unsentBytes ?? 0;
    if (this.unsentBytes > BACKLOG_BYTES_MIN && unsentBytes < this.unsentBytes) this.silence.hear();
    this.unsentBytes = unsentBytes;
    this.silence.pass(elapsedMs);
    if (this.silence.suspicious) this.startSearch();
  }

  close(): void {
    this.closed = true;
    this.endSearch();
    this.connection?.close();
    this.connection = undefined;
  }

  private startSearch(firstAddress?: string): void {
    if (this.closed || !this.listener.busy()) return;
    if (this.search) {
      this.search.resume();
      return;
    }
    const { addresses } = this;
    this.search = new LeaderSearch(
      this.settings,
      {
        wanted: () => this.listener.busy() && (!this.up || this.silence.suspicious),
        addresses: () => this.addresses,
        onAddresses: (heard, fromLeader) => this.learnAddresses(heard, fromLeader),
        onLeader: (connection, report) => this.onLeader(connection, report),
        onRefused: (failure) => this.onRefused(failure),
      },
      firstAddress ?? addresses[this.searches++ % addresses.length]!,
    );
  }

  private endSearch(): void {
    this.search?.stop();
    this.search = undefined;
  }

  private onLeader(connection: ReplicaConnection, { ballot }: ReplicaReport): void {
    const { silence, listener } = this;
    const newer = ballot > this.ballot;
    if (
      this.up &&
      !newer &&
      !silence.exceeds(listener.unansweredBytes(), this.settings.timeoutMs)
    ) {
      silence.seeLeader();
      connection.close();
      return;
    }
    this.endSearch();
    this.disconnect();
    if (newer) silence.forget();
    silence.hear();
    this.connection = connection;
    this.ballot = ballot;
    this.unsentBytes = 0;
    connection.listener = {
      onMessage: (message) => this.onMessage(message),
      onProgress: () => this.hear(),
      onDrain: () => listener.onDrain(),
      onClose: (error) => this.onClose(error),
    };
    listener.onUp();
  }

  private onRefused(failure: Failure): void {
    // What was sent on a connection that is still open may yet be answered.
    if (this.up) return;
    this.endSearch();
    this.listener.onRefused(failure);
  }

  private hear(): void {
    this.silence.hear();
    if (this.search) this.endSearch();
  }

  private onMessage(message: ReplicaMessage): void {
    this.hear();
    if (message[0] === 'members') {
      this.learnAddresses(message[1], true);
    } else if (message[0] === 'redirect') {
      this.learnAddresses(message[2], false);
      this.reconnect(leaderIn(message));
    } else {
      if (message[0] !== 'alive') this.refusal = undefined;
      const address = this.connection?.address;
      this.listener.onMessage(message);
      if (message[0] === 'expired') this.reconnect(address);
    }
  }

  private onClose(error: Error | undefined): void {
    const failure = error && failureOf(error);
    if (failure && failure.code !== 'UNREACHABLE') {
      this.refusal = { failure, atMs: this.settings.runtime.monotonicMs() };
    }
    this.reconnect();
  }

  /** A replica that does not lead may be long out of date, so it cannot take addresses away. */
  private learnAddresses(addresses: unknown, fromLeader: boolean): void {
    if (!Array.isArray(addresses)) return;
    const heard = addresses.filter((address) => typeof address === 'string');
    const kept = fromLeader ? [] : this.members;
    this.members = [...new Set([...heard, ...kept])].slice(0, ADDRESSES_MAX);
  }

  private reconnect(firstAddress?: string): void {
    this.endSearch();
    this.disconnect();
    this.startSearch(firstAddress);
  }

  private disconnect(): void {
    if (!this.connection) return;
    this.connection.close();
    this.connection = undefined;
    this.listener.onDown();
  }
}
