import type { Failure } from '../errors.js';
import {
  type Change,
  type Ends,
  Subscription,
  type SubscriptionListener,
  type WatchEvent,
} from './subscription.js';
import type { WatchBuffer } from './watch.js';

const STATE_BYTES_MAX = 512 * 1024 * 1024;
const ENTRY_OVERHEAD_BYTES = 256;
const TOO_LARGE: Failure = {
  code: 'TOO_LARGE',
  message: 'the present state takes over 512 MiB; watch a smaller range, or read it with range',
};

interface StateSource {
  now(): Promise<bigint>;
  entries(): AsyncIterable<Change>;
}

/**
 * Makes a watch's first event: its whole range, at one revision. The pages are read at different moments,
 * while the watch already runs. A key that changes meanwhile takes its value from its last event, and any other
 * has the same value throughout. So the state is right at any revision after that of the last page.
 */
export class InitialState implements SubscriptionListener {
  private readonly watch: WatchBuffer;
  /** By key, as Latin-1. */
  private readonly state = new Map<string, Change>();
  private subscription!: Subscription;
  private sizeBytes = 0;
  private pagesEnd: bigint | undefined;

  constructor(watch: WatchBuffer) {
    this.watch = watch;
  }

  async read(ends: Ends, source: StateSource): Promise<void> {
    const { watch, state } = this;
    this.subscription = new Subscription(ends, await source.now(), this);
    watch.follow(this.subscription);
    for await (const { key, value } of source.entries()) {
      if (watch.ended) return;
      if (!state.has(key.toString('latin1'))) this.set({ key, value });
    }
    this.pagesEnd = await source.now();
    this.subscription.link?.hurry(this.pagesEnd);
    this.onProgress();
  }

  onEvent({ changes }: WatchEvent): void {
    for (const change of changes) this.set(change);
    this.onProgress();
  }

  onProgress(): void {
    const { subscription, pagesEnd, watch } = this;
    const revision = subscription.after!;
    if (pagesEnd === undefined || revision < pagesEnd || watch.ended) return;
    const present = [...this.state].filter(([, { value }]) => value !== undefined);
    const changes = present.sort(([a], [b]) => (a < b ? -1 : 1)).map(([, change]) => change);
    subscription.listener = watch;
    watch.onEvent({ revision, changes }, this.sizeBytes);
  }

  onFailure(failure: Failure): void {
    this.watch.onFailure(failure);
  }

  private set(change: Change): void {
    const name = change.key.toString('latin1');
    this.sizeBytes += sizeOf(change) - sizeOf(this.state.get(name));
    this.state.set(name, change);
    if (this.sizeBytes > STATE_BYTES_MAX) this.watch.onFailure(TOO_LARGE);
  }
}

function sizeOf(change: Change | undefined): number {
  return change ? ENTRY_OVERHEAD_BYTES + change.key.length + (change.value?.length ?? 0) : 0;
}
