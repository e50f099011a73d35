import { limits, type Runtime } from '@psmr/core';
import type { Command, Result } from '@psmr/kvstore/commands';
import { type Failure, RequestError } from '../errors.js';

// A key is renewed five times in its time to live. Its owner counts on it for one renewal more than that
// time, so that any outage shorter than the time to live is survived. The cluster keeps it longer still: by
// 4% for clocks that differ in rate, and by a margin for the gain of log time and for a timer that is late.
export const trustedMsOf = (ttlMs: number): number => 1.2 * ttlMs;
export const keptMsOf = (ttlMs: number): number => Math.ceil(1.25 * ttlMs) + 150;

const BATCH_BYTES = 32 * 1024;
/** The least time from one round of renewals to the next, and the most after one that has failed. */
const PAUSE_MS = 10;
const RETRY_MS_MAX = 100;

const UNRENEWED: Failure = {
  code: 'LOST',
  message: 'it could not be renewed within its time to live',
};
const TAKEN: Failure = {
  code: 'LOST',
  message: 'its key has expired, or another client has changed it',
};

export type Execute = <C extends Command>(command: C) => Promise<Result<C>>;

export interface Held {
  readonly key: Buffer;
  readonly revision: bigint;
}

export interface Renewed extends Held {
  readonly controller: AbortController;
  /** By the client's monotonic clock. */
  trustedUntilMs: number;
}

/** Calls back at the earliest of the times that it has been set for. */
class Alarm {
  private readonly runtime: Runtime;
  private readonly ring: () => void;
  private timeMs = Number.POSITIVE_INFINITY;
  private cancel = (): void => {};

  constructor(runtime: Runtime, ring: () => void) {
    this.runtime = runtime;
    this.ring = ring;
  }

  set(timeMs: number): void {
    if (timeMs >= this.timeMs) return;
    this.clear();
    this.timeMs = timeMs;
    this.cancel = this.runtime.after(Math.max(0, timeMs - this.runtime.monotonicMs()), () => {
      this.timeMs = Number.POSITIVE_INFINITY;
      this.ring();
    });
  }

  clear(): void {
    this.cancel();
    this.timeMs = Number.POSITIVE_INFINITY;
  }
}

/** Renews the keys with one time to live together, and gives up on those that run out. It ends with its last key. */
export class Renewals {
  readonly entries = new Set<Renewed>();
  private readonly runtime: Runtime;
  private readonly execute: Execute;
  private readonly ttlMs: number;
  private readonly onEnd: () => void;
  private readonly renewal: Alarm;
  private readonly expiry: Alarm;
  private renewing = false;

  constructor(runtime: Runtime, execute: Execute, ttlMs: number, onEnd: () => void) {
    this.runtime = runtime;
    this.execute = execute;
    this.ttlMs = ttlMs;
    this.onEnd = onEnd;
    this.renewal = new Alarm(runtime, () => void this.renewAll());
    this.expiry = new Alarm(runtime, () => {
      for (const entry of this.entries)
        if (this.check(entry)) this.expiry.set(entry.trustedUntilMs);
    });
  }

  add(entry: Renewed): void {
    this.entries.add(entry);
    this.expiry.set(entry.trustedUntilMs);
    if (!this.renewing) this.renewal.set(entry.trustedUntilMs - this.ttlMs);
  }

  /** Returns whether the key can still be counted on. A timer may fire a little early, or far too late. */
  check(entry: Renewed): boolean {
    if (entry.trustedUntilMs <= this.runtime.monotonicMs() + 1) this.drop(entry, UNRENEWED);
    return this.entries.has(entry);
  }

  drop(entry: Renewed, { code, message }: Failure): void {
    if (!this.entries.delete(entry)) return;
    if (this.entries.size === 0) {
      this.renewal.clear();
      this.expiry.clear();
      this.onEnd();
    }
    entry.controller.abort(new RequestError(code, message, 'not-applied'));
  }

  private async renewAll(): Promise<void> {
    const { runtime, ttlMs } = this;
    this.renewing = true;
    const outcomes = await Promise.allSettled(
      [...batchesOf(this.entries)].map((batch) => this.renew(batch)),
    );
    this.renewing = false;
    const failed = outcomes.some(({ status }) => status === 'rejected');
    const soonestMs =
      runtime.monotonicMs() + (failed ? Math.min(ttlMs / 10, RETRY_MS_MAX) : PAUSE_MS);
    for (const { trustedUntilMs } of this.entries)
      this.renewal.set(Math.max(soonestMs, trustedUntilMs - ttlMs));
  }

  /** A renewal counts from when it was issued, since it may have run at any moment after that. */
  private async renew(keys: readonly Renewed[]): Promise<void> {
    const trustedUntilMs = this.runtime.monotonicMs() + trustedMsOf(this.ttlMs);
    const { lost } = await this.execute({ op: 'renew', keys, ttlMs: keptMsOf(this.ttlMs) });
    for (const place of lost) this.drop(keys[place]!, TAKEN);
    for (const entry of keys) entry.trustedUntilMs = trustedUntilMs;
  }
}

function* batchesOf(entries: Iterable<Renewed>): Generator<Renewed[]> {
  let batch: Renewed[] = [];
  let sizeBytes = 0;
  for (const entry of entries) {
    if (batch.length === limits.keysPerCommandMax || sizeBytes > BATCH_BYTES) {
      yield batch;
      [batch, sizeBytes] = [[], 0];
    }
    batch.push(entry);
    sizeBytes += entry.key.length;
  }
  yield batch;
}
