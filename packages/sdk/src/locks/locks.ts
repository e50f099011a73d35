import type { Runtime } from '@psmr/core';
import { type Bytes, lockKeys, type RangeResult } from '@psmr/kvstore/commands';
import { ABORTED, RequestError } from '../errors.js';
import type { RequestOptions } from '../options.js';
import type { WatchOptions, WatchTarget } from '../watches/target.js';
import type { Watch } from '../watches/watch.js';
import type { Lease, Leases } from './leases.js';
import type { Execute } from './renewals.js';

const TTL_MS = 10_000;
const ABORT_MS = 100;
const WAIT_MS_MAX = 2 ** 31 - 1;

export interface HoldOptions {
  /** The key outlasts any outage shorter than this, and its owner by about a quarter more; 10,000 by default. */
  readonly ttlMs?: number | undefined;
}

export interface LockOptions extends HoldOptions, RequestOptions {
  /** What `holder` shows to others. */
  readonly value?: Bytes | undefined;
  /** Fails as `LOCK_BUSY` after waiting this long, or with 0 if it would have to wait. No limit by default. */
  readonly waitMs?: number | undefined;
}

export interface Hold extends AsyncDisposable {
  /** Aborts when the key may have been lost, and when it is released. */
  readonly signal: AbortSignal;
  /** Removes the key. If that fails, the key still expires. */
  release(): Promise<void>;
}

export interface Lock extends Hold {
  /** Higher than that of every earlier holder. */
  readonly token: bigint;
  /** It exists for exactly as long as this holder has the lock, and its revision is the token. */
  readonly key: string;
}

export interface Holder {
  readonly token: bigint;
  readonly value: Buffer;
}

interface LockParts {
  readonly runtime: Runtime;
  readonly leases: Leases;
  readonly execute: Execute;
  watch(target: WatchTarget, options: WatchOptions & { readonly initial?: boolean }): Watch;
}

/** A place in a lock's queue, as of a revision. */
interface Place {
  readonly revision: bigint;
  /** The key just ahead. Without one, this is the holder. */
  readonly previous: Buffer | undefined;
}

/** The key that the holder with this token has. */
export function lockKey(name: string, token: bigint): string {
  return queueOf(name) + `${token}`.padStart(lockKeys.digits, '0');
}

/** A lock is a queue of held keys, in the order of their revisions. The first holds it, and each other watches the one ahead. */
export class Locks {
  private readonly parts: LockParts;

  constructor(parts: LockParts) {
    this.parts = parts;
  }

  async hold(given: Bytes, value: Bytes, { ttlMs = TTL_MS }: HoldOptions): Promise<Hold> {
    const key = given instanceof Uint8Array ? Buffer.from(given) : given;
    const [lease] = await this.parts.leases.take(ttlMs, async (keptMs) => {
      const commands = [
        { op: 'put', key, value, ttlMs: keptMs },
        { op: 'entry', key },
      ] as const;
      const { results } = await this.parts.execute({ op: 'txn', commands });
      return {
        key: Buffer.from(key),
        revision: (results[1] as unknown as { revision: bigint }).revision,
      };
    });
    return holdOf(lease);
  }

  /** An aborted wait gets a moment to leave the queue, but is not held up by a cluster that does not answer. */
  lock(name: string, options: LockOptions): Promise<Lock> {
    return new Promise((resolve, reject) => {
      const { signal } = options;
      let cancelTimer = (): void => {};
      const abortSoon = (): void => {
        cancelTimer = this.parts.runtime.after(ABORT_MS, () =>
          reject(refusal(ABORTED.code, ABORTED.message)),
        );
      };
      signal?.addEventListener('abort', abortSoon);
      void this.acquire(name, options)
        .then(resolve, reject)
        .finally(() => {
          cancelTimer();
          signal?.removeEventListener('abort', abortSoon);
        });
    });
  }

  private async acquire(name: string, options: LockOptions): Promise<Lock> {
    const { signal, waitMs = Number.POSITIVE_INFINITY } = options;
    if (!(typeof waitMs === 'number' && waitMs >= 0))
      throw refusal('MALFORMED', 'waitMs must be a number from 0');
    const waiting = new AbortController();
    const abort = (): void => waiting.abort(refusal(ABORTED.code, ABORTED.message));
    const giveUp = (): void => waiting.abort(busy(name, waitMs));
    const cancelTimer =
      waitMs <= WAIT_MS_MAX ? this.parts.runtime.after(waitMs, giveUp) : undefined;
    signal?.addEventListener('abort', abort);
    try {
      // A waiter whose key is lost, as in a long outage, goes to the back of the queue.
      for (;;) {
        if (signal?.aborted) throw refusal(ABORTED.code, ABORTED.message);
        const lease = await this.queueUp(name, options, waiting.signal);
        if (lease) return { ...holdOf(lease), token: lease.revision, key: `${lease.key}` };
        waiting.signal.throwIfAborted();
      }
    } finally {
      cancelTimer?.();
      signal?.removeEventListener('abort', abort);
    }
  }

  async holder(name: string): Promise<Holder | undefined> {
    const prefix = queueOf(name);
    for (let from: Bytes | undefined = prefix; from; ) {
      const page: RangeResult = await this.parts.execute({
        op: 'range',
        from,
        to: `${prefix}:`,
        limit: 1,
      });
      if (page.entries[0]) return holderOf(page.entries[0].key, page.entries[0].value);
      from = page.next;
    }
    return undefined;
  }

  async *watchHolder(
    name: string,
    { signal }: RequestOptions,
  ): AsyncGenerator<Holder | undefined, undefined> {
    // Keys join in the order of their tokens, which is the order that a map keeps.
    const queue = new Map<string, Holder>();
    let last: bigint | undefined | null = null;
    for await (const { changes } of this.parts.watch(
      { prefix: queueOf(name) },
      { initial: true, signal },
    )) {
      for (const { key, value } of changes) {
        if (value) queue.set(`${key}`, holderOf(key, value));
        else queue.delete(`${key}`);
      }
      const [holder] = queue.values();
      if (holder?.token !== last) yield holder;
      last = holder?.token;
    }
  }

  /** Resolves with the lease once it is the first of the queue, or with nothing if it is lost before that. */
  private async queueUp(
    name: string,
    options: LockOptions,
    waiting: AbortSignal,
  ): Promise<Lease | undefined> {
    const { leases, execute } = this.parts;
    const { ttlMs = TTL_MS, value = '', waitMs, signal } = options;
    const prefix = queueOf(name);
    const [lease, first] = await leases.take(ttlMs, async (keptMs) => {
      const place = await execute({ op: 'enqueue', prefix, value, ttlMs: keptMs });
      return { ...place, key: Buffer.from(lockKey(name, place.revision)) };
    });
    let granted = false;
    try {
      if (first.previous && waitMs === 0) throw busy(name, waitMs);
      let place: Place | undefined = first;
      while (place?.previous && !lease.signal.aborted) {
        const revision = await this.awaitRemoval(place.previous, place.revision, [
          waiting,
          lease.signal,
        ]);
        waiting.throwIfAborted();
        place = lease.signal.aborted ? undefined : await this.placeOf(lease, prefix, revision);
      }
      granted = place !== undefined && lease.check() && !signal?.aborted;
      return granted ? lease : undefined;
    } finally {
      // The removal is issued at once, so the client's next command comes after it.
      if (!granted) lease.release().catch(() => {});
    }
  }

  /** Resolves with a revision at which the key may have gone, or early if a signal aborts. */
  private async awaitRemoval(
    key: Buffer,
    after: bigint,
    signals: readonly AbortSignal[],
  ): Promise<bigint> {
    if (signals.some(({ aborted }) => aborted)) return after;
    const watch = this.parts.watch({ key }, { after });
    const stop = (): void => watch.close();
    for (const signal of signals) signal.addEventListener('abort', stop);
    try {
      return (await watch.next()).value?.revision ?? after;
    } catch (error) {
      if (!(error instanceof RequestError && error.code === 'COMPACTED')) throw error;
      return await this.parts.execute({ op: 'now' });
    } finally {
      stop();
      for (const signal of signals) signal.removeEventListener('abort', stop);
    }
  }

  /** The key that has gone may have been another waiter's, so only a look at the queue can tell. */
  private async placeOf(
    { key, revision }: Lease,
    from: string,
    since: bigint,
  ): Promise<Place | undefined> {
    const { succeeded, results } = await this.parts.execute({
      op: 'txn',
      conditions: [{ key, revision }],
      commands: [{ op: 'range', from, to: key, reverse: true, limit: 1, keysOnly: true }],
    });
    if (!succeeded) return undefined;
    const { entries, next } = results[0] as unknown as RangeResult;
    return { revision: since, previous: entries[0]?.key ?? next };
  }
}

/** No queue's prefix begins another's, since a name's own slashes are escaped. */
function queueOf(name: string): string {
  if (typeof name !== 'string' || name === '')
    throw refusal('MALFORMED', "a lock's name must be a string that is not empty");
  return `${lockKeys.prefix}${name.replace(/[%/]/g, encodeURIComponent)}/`;
}

function holderOf(key: Buffer, value: Buffer): Holder {
  return { token: BigInt(/\d*$/.exec(`${key}`)![0]), value };
}

function holdOf({ signal, release }: Lease): Hold {
  // An error here would hide the block's own, and the key expires in any case.
  return { signal, release, [Symbol.asyncDispose]: () => release().catch(() => {}) };
}

function busy(name: string, waitMs: number): RequestError {
  return refusal('LOCK_BUSY', `the lock ${name} was not free within ${waitMs} ms`);
}

function refusal(code: string, message: string): RequestError {
  return new RequestError(code, message, 'not-applied');
}
