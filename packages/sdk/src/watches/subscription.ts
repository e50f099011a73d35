import type { Failure } from '../errors.js';

export interface Change {
  readonly key: Buffer;
  /** Undefined if the key was removed. */
  readonly value: Buffer | undefined;
}

/** What one transaction has changed within a watch's range. Watches may share it, so do not change it. */
export interface WatchEvent {
  readonly revision: bigint;
  readonly changes: readonly Change[];
}

export interface Ends {
  readonly from: Uint8Array;
  readonly to: Uint8Array | undefined;
}

export interface SubscriptionListener {
  onEvent(event: WatchEvent, sizeBytes: number): void;
  /** `after` has moved on without an event. */
  onProgress(): void;
  onFailure(failure: Failure): void;
}

/** One range's events, from whichever replica will serve them. */
export class Subscription {
  readonly ends: Ends;
  listener: SubscriptionListener;
  /** Every event up to here has arrived. Undefined until a replica has said where its present is. */
  after: bigint | undefined;
  /** The link that serves it, and its id there. */
  link: { remove(subscription: Subscription): void; hurry(revision: bigint): void } | undefined;
  id = 0;
  /** The replicas that have refused it since it last got on, and the reason that the latest gave. */
  refusals: { readonly addresses: Set<string>; failure: Failure } | undefined;
  /** It fails if no replica has served it by then. */
  giveUpMs = Number.POSITIVE_INFINITY;
  everServed = false;

  constructor(ends: Ends, after: bigint | undefined, listener: SubscriptionListener) {
    this.ends = ends;
    this.after = after;
    this.listener = listener;
  }

  onEvent(event: WatchEvent, sizeBytes: number): void {
    this.reach(event.revision);
    this.listener.onEvent(event, sizeBytes);
  }

  onProgress(revision: bigint): void {
    if (this.after !== undefined && revision < this.after) return;
    this.reach(revision);
    this.listener.onProgress();
  }

  private reach(revision: bigint): void {
    this.after = revision;
    this.refusals = undefined;
    this.giveUpMs = Number.POSITIVE_INFINITY;
    this.everServed = true;
  }
}
