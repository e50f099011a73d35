import type { ReplicaReport } from '@psmr/core';
import type { Failure } from '../errors.js';
import type { Settings } from '../options.js';
import { Poller, type PollerListener } from './poller.js';
import type { Greeting, ReplicaConnection } from './replica-connection.js';

/** For this long only the first address is tried, and the leader that it names. */
const HEAD_START_MS = 50;
/** How long a final refusal is held back, in case a slower address lets the client in. */
const REFUSAL_WAIT_MS = 1000;
const POLLERS_MAX = 256;
/** Refusals that another try will not cure. */
const FINAL = new Set(['UNAUTHORIZED', 'WRONG_CLUSTER', 'TLS_FAILED', 'BAD_VERSION']);

interface SearchListener extends Pick<PollerListener, 'wanted' | 'onAddresses'> {
  addresses(): readonly string[];
  /** The listener keeps the connection or closes it. The search goes on until it is stopped. */
  onLeader(connection: ReplicaConnection, report: ReplicaReport): void;
  /** No replica lets this client in. */
  onRefused(failure: Failure): void;
}

/** Looks for the leader at all addresses side by side, so that none of them can delay another. */
export class LeaderSearch {
  private readonly settings: Settings;
  private readonly listener: SearchListener;
  private readonly pollers = new Map<string, Poller>();
  private readonly timers: (() => void)[];
  private widened = false;
  private waitedForSlow = false;

  constructor(settings: Settings, listener: SearchListener, firstAddress: string) {
    const { runtime } = settings;
    this.settings = settings;
    this.listener = listener;
    this.timers = [
      runtime.after(HEAD_START_MS, () => this.widen()),
      runtime.after(REFUSAL_WAIT_MS, () => {
        this.waitedForSlow = true;
        this.reportRefusal();
      }),
    ];
    this.poll(firstAddress);
  }

  /** Polling stops whenever no request is waiting. This starts it again. */
  resume(): void {
    for (const poller of this.pollers.values()) poller.start();
    if (this.widened) this.widen();
  }

  stop(): void {
    for (const cancel of this.timers) cancel();
    for (const poller of this.pollers.values()) poller.stop();
  }

  get reachesLeader(): boolean {
    return [...this.pollers.values()].some(({ latest }) => latest?.kind === 'open');
  }

  /** Why no leader has been found. */
  get failure(): Failure {
    const within = `within ${this.settings.timeoutMs} ms`;
    const leader = this.namedLeader;
    if (leader !== undefined) {
      const { code, message } = this.failureAt(leader);
      if (code !== 'UNREACHABLE') return { code, message: `the leader at ${leader}: ${message}` };
      const remedy = 'clients must be able to reach every member at its own address';
      return {
        code,
        message: `the leader is at ${leader}, but no connection was made ${within} (${message}); ${remedy}`,
      };
    }
    const silent = [...this.pollers.keys()].filter((address) => !this.answered(address));
    const failures = silent.map((address) => this.failureAt(address));
    const causes = failures.length > 0 ? ` (${failures.map((f) => f.message).join('; ')})` : '';
    const message = `found no leader ${within}; check that a majority of the replicas is running`;
    if (this.admitted) return { code: 'UNREACHABLE', message: message + causes };
    const refusal = failures.find(({ code }) => code !== 'UNREACHABLE');
    const unreachable = `cannot reach ${silent.join(', ')} ${within}${causes}`;
    return refusal ?? { code: 'UNREACHABLE', message: unreachable };
  }

  private get admitted(): boolean {
    return [...this.pollers.keys()].some((address) => this.answered(address));
  }

  /** An address that some replica names as the leader's, and that has not answered this client. */
  private get namedLeader(): string | undefined {
    for (const { latest } of this.pollers.values()) {
      const leader = latest?.kind === 'redirect' ? latest.leader : undefined;
      if (leader !== undefined && !this.answered(leader)) return leader;
    }
    return undefined;
  }

  private answered(address: string): boolean {
    const latest = this.pollers.get(address)?.latest;
    return latest !== undefined && latest.kind !== 'failed';
  }

  private failureAt(address: string): Failure {
    const latest = this.pollers.get(address)?.latest;
    if (latest?.kind === 'failed') return latest.failure;
    return { code: 'UNREACHABLE', message: `${address} has not answered` };
  }

  private widen(): void {
    this.widened = true;
    for (const address of this.listener.addresses()) this.poll(address);
  }

  private poll(address: string): void {
    if (this.pollers.has(address) || this.pollers.size === POLLERS_MAX) return;
    const { wanted, onAddresses } = this.listener;
    const onGreeting = (greeting: Greeting): void => this.onGreeting(greeting);
    const poller = new Poller(this.settings, address, { wanted, onAddresses, onGreeting });
    this.pollers.set(address, poller);
    poller.start();
  }

  private onGreeting(greeting: Greeting): void {
    if (greeting.kind === 'open') {
      this.listener.onLeader(greeting.connection, greeting.report);
      return;
    }
    const leader = greeting.kind === 'redirect' ? greeting.leader : undefined;
    if (leader !== undefined) this.poll(leader);
    if (leader === undefined || this.widened) this.widen();
    this.reportRefusal();
  }

  private reportRefusal(): void {
    const pollers = [...this.pollers.values()];
    if (this.admitted || !(this.waitedForSlow || pollers.every(({ latest }) => latest))) return;
    const failures = [...this.pollers.keys()].map((address) => this.failureAt(address));
    const refusal = failures.find(({ code }) => FINAL.has(code));
    if (refusal) this.listener.onRefused(refusal);
  }
}
