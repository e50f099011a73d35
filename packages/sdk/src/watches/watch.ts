import { Queue } from '@psmr/core';
import { ABORTED, type Failure, RequestError } from '../errors.js';
import type { Subscription, SubscriptionListener, WatchEvent } from './subscription.js';
import type { Subscriptions } from './subscriptions.js';

/** A watch that holds this much unread, or any while its client holds that much, asks for no more for now. */
const UNREAD_BYTES_MAX = 4 * 1024 * 1024;
const CLIENT_UNREAD_BYTES_MAX = 128 * 1024 * 1024;
const EVENT_OVERHEAD_BYTES = 64;
const DONE = { done: true, value: undefined } as const;

/** Events in the order of the log. It runs from when it is made until it is closed, or the loop over it is left. */
export interface Watch extends AsyncIterableIterator<WatchEvent, undefined>, AsyncDisposable {
  /**
   * Every event up to here has been taken, so a watch with this as `after` goes on where this one is.
   * It advances while nothing happens too. It is undefined until the watch has found its start.
   */
  readonly revision: bigint | undefined;
  close(): void;
}

/** What the watches of one client share. */
export interface WatchHost {
  readonly subscriptions: Subscriptions;
  readonly open: Set<WatchBuffer>;
  unreadBytes: number;
}

interface Taker {
  resolve(result: IteratorResult<WatchEvent, undefined>): void;
  reject(error: unknown): void;
}

/** Holds a subscription's events until the program takes them. A slow program's wait in the replicas' history. */
export class WatchBuffer implements Watch, SubscriptionListener {
  revision: bigint | undefined;
  private readonly host: WatchHost;
  private readonly signal: AbortSignal | undefined;
  private readonly unread = new Queue<WatchEvent>();
  private readonly takers = new Queue<Taker>();
  private subscription: Subscription | undefined;
  /** All that has come since the buffer was last empty. */
  private unreadBytes = 0;
  private paused = false;
  /** It is reported once, after the events that came before it. */
  private error: unknown;

  constructor(host: WatchHost, signal: AbortSignal | undefined) {
    this.host = host;
    this.signal = signal;
    host.open.add(this);
    signal?.addEventListener('abort', this.abort);
    if (signal?.aborted) this.abort();
  }

  get ended(): boolean {
    return !this.host.open.has(this);
  }

  follow(subscription: Subscription): void {
    if (this.ended) return;
    this.subscription = subscription;
    if (subscription.listener === this) this.revision = subscription.after;
    this.host.subscriptions.add(subscription);
  }

  next(): Promise<IteratorResult<WatchEvent, undefined>> {
    const value = this.unread.shift();
    if (!value) {
      return new Promise((resolve, reject) => {
        this.takers.push({ resolve, reject });
        if (this.ended) this.dismissTakers();
      });
    }
    this.revision = value.revision;
    if (this.unread.length === 0) this.onEmpty();
    return Promise.resolve({ done: false, value });
  }

  async return(): Promise<IteratorResult<WatchEvent, undefined>> {
    this.close();
    return DONE;
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  async [Symbol.asyncDispose](): Promise<void> {
    this.close();
  }

  close(): void {
    this.drop(undefined);
  }

  /** Ends the watch at once, with an error or without. */
  drop(error: unknown): void {
    this.unread.drain();
    this.error = undefined;
    this.fail(error);
  }

  /** Ends the watch after the events that it holds. */
  fail(error: unknown): void {
    if (!this.host.open.delete(this)) return;
    this.error = error;
    this.signal?.removeEventListener('abort', this.abort);
    this.subscription?.link?.remove(this.subscription);
    this.host.unreadBytes -= this.unreadBytes;
    this.unreadBytes = 0;
    this.dismissTakers();
  }

  onEvent(event: WatchEvent, sizeBytes: number): void {
    const { host, subscription } = this;
    const taker = this.takers.shift();
    if (taker) {
      this.revision = event.revision;
      taker.resolve({ done: false, value: event });
      return;
    }
    this.unread.push(event);
    const addedBytes = sizeBytes + EVENT_OVERHEAD_BYTES;
    this.unreadBytes += addedBytes;
    host.unreadBytes += addedBytes;
    if (this.unreadBytes < UNREAD_BYTES_MAX && host.unreadBytes < CLIENT_UNREAD_BYTES_MAX) return;
    this.paused = true;
    subscription?.link?.remove(subscription);
  }

  onProgress(): void {
    if (this.unread.length === 0) this.revision = this.subscription?.after;
  }

  onFailure({ code, message }: Failure): void {
    this.fail(new RequestError(code, message, 'not-applied'));
  }

  private onEmpty(): void {
    this.host.unreadBytes -= this.unreadBytes;
    this.unreadBytes = 0;
    if (!this.paused || this.ended) return;
    this.paused = false;
    this.host.subscriptions.add(this.subscription!);
  }

  private dismissTakers(): void {
    for (const taker of this.takers.drain()) {
      if (this.error === undefined) taker.resolve(DONE);
      else taker.reject(this.error);
      this.error = undefined;
    }
  }

  private readonly abort = (): void => {
    this.drop(new RequestError(ABORTED.code, 'the watch was aborted', 'not-applied'));
  };
}
