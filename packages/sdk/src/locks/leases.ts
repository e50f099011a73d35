import type { Runtime } from '@psmr/core';
import { CLOSED, type Failure, RequestError } from '../errors.js';
import { type Execute, type Held, keptMsOf, Renewals, trustedMsOf } from './renewals.js';

const TTL_MS_MIN = 100;
const TTL_MS_MAX = 2 ** 30;
const LATE_WRITES_MAX = 3;

const RELEASED: Failure = { code: 'RELEASED', message: 'it has been released' };

export interface Lease extends Held {
  readonly signal: AbortSignal;
  /** Whether it can still be counted on. If not, its signal has aborted. */
  check(): boolean;
  release(): Promise<void>;
}

interface LeaseParts {
  readonly runtime: Runtime;
  /** In order with the client's other writes. */
  readonly execute: Execute;
  /** Through a connection of its own, where it waits behind nothing. */
  readonly renew: Execute;
}

/** The keys that one client holds. */
export class Leases {
  private readonly parts: LeaseParts;
  private readonly byTtl = new Map<number, Renewals>();
  private readonly taking = new Set<Promise<unknown>>();
  private closed = false;

  constructor(parts: LeaseParts) {
    this.parts = parts;
  }

  /** `write` puts the key, to expire after `keptMs`. */
  take<Written extends Held>(
    ttlMs: number,
    write: (keptMs: number) => Promise<Written>,
  ): Promise<[Lease, Written]> {
    const taking = this.writeAndKeep(ttlMs, write);
    this.taking.add(taking);
    return taking.finally(() => this.taking.delete(taking));
  }

  /**
   * Aborts every signal. With `releasing`, it also issues the removal of every key. If some are still being
   * written, it returns a promise of their removal.
   */
  close(releasing: boolean): Promise<unknown> | undefined {
    this.closed = true;
    for (const renewals of this.byTtl.values()) {
      for (const entry of renewals.entries) {
        renewals.drop(entry, CLOSED);
        if (releasing) this.remove(entry).catch(() => {});
      }
    }
    return this.taking.size > 0 ? Promise.allSettled(this.taking) : undefined;
  }

  private async writeAndKeep<Written extends Held>(
    ttlMs: number,
    write: (keptMs: number) => Promise<Written>,
  ): Promise<[Lease, Written]> {
    const { runtime } = this.parts;
    if (!Number.isInteger(ttlMs) || ttlMs < TTL_MS_MIN || ttlMs > TTL_MS_MAX) {
      const message = `ttlMs must be a whole number from ${TTL_MS_MIN} to ${TTL_MS_MAX}`;
      throw new RequestError('MALFORMED', message, 'not-applied');
    }
    for (let tries = 0; tries < LATE_WRITES_MAX && !this.closed; tries++) {
      const trustedUntilMs = runtime.monotonicMs() + trustedMsOf(ttlMs);
      const written = await write(keptMsOf(ttlMs));
      if (!this.closed && runtime.monotonicMs() < trustedUntilMs)
        return [this.keep(written, ttlMs, trustedUntilMs), written];
      await this.remove(written);
    }
    const late = { code: 'LOST', message: `each write takes longer than ${ttlMs} ms; raise ttlMs` };
    const { code, message } = this.closed ? CLOSED : late;
    throw new RequestError(code, message, 'not-applied');
  }

  private keep({ key, revision }: Held, ttlMs: number, trustedUntilMs: number): Lease {
    const { byTtl, parts } = this;
    const entry = { key, revision, trustedUntilMs, controller: new AbortController() };
    const renewals =
      byTtl.get(ttlMs) ??
      new Renewals(parts.runtime, parts.renew, ttlMs, () => byTtl.delete(ttlMs));
    byTtl.set(ttlMs, renewals);
    renewals.add(entry);
    let removal: Promise<void> | undefined;
    const release = (): Promise<void> => {
      renewals.drop(entry, RELEASED);
      removal ??= this.closed ? Promise.resolve() : this.remove(entry);
      return removal;
    };
    return {
      key,
      revision,
      signal: entry.controller.signal,
      check: () => renewals.check(entry),
      release,
    };
  }

  private async remove({ key, revision }: Held): Promise<void> {
    await this.parts.execute({
      op: 'txn',
      conditions: [{ key, revision }],
      commands: [{ op: 'del', key }],
    });
  }
}
