import { InputError } from '@psmr/core';
import { CLOSED, RequestError } from '../errors.js';
import type { Settings } from '../options.js';
import { type Ends, Subscription } from './subscription.js';
import { type LeaderView, Subscriptions } from './subscriptions.js';
import { type WatchOptions, type WatchTarget, watchedEnds } from './target.js';
import { type Watch, WatchBuffer, type WatchHost } from './watch.js';

/** Sets a watch going. It runs within the call of `watch`, up to its first `await`. */
export type Starter = (watch: WatchBuffer, ends: Ends) => Promise<void>;

/** The watches of one client. */
export class Watches implements WatchHost {
  readonly subscriptions: Subscriptions;
  readonly open = new Set<WatchBuffer>();
  unreadBytes = 0;
  private closed = false;

  constructor(settings: Settings, leader: LeaderView) {
    this.subscriptions = new Subscriptions(settings, leader);
  }

  /** Whatever goes wrong is thrown by the loop over the watch. */
  watch(target: WatchTarget, options: WatchOptions | undefined, start?: Starter): Watch {
    const watch = new WatchBuffer(this, options?.signal);
    const begin = async (): Promise<void> => {
      if (this.closed) watch.onFailure(CLOSED);
      if (watch.ended) return;
      const given = watchedEnds(target, options?.after);
      // The caller may use its buffers again, and these are sent anew with each change of replica.
      const ends = { from: Buffer.from(given.from), to: given.to && Buffer.from(given.to) };
      if (start) await start(watch, ends);
      else watch.follow(new Subscription(ends, options?.after, watch));
    };
    begin().catch((error: unknown) => {
      if (error instanceof InputError) watch.onFailure(error);
      else watch.fail(error);
    });
    return watch;
  }

  /** With `abruptly`, the loops over the watches throw. */
  close(abruptly: boolean): void {
    this.closed = true;
    for (const watch of this.open) {
      watch.drop(
        abruptly ? new RequestError(CLOSED.code, CLOSED.message, 'not-applied') : undefined,
      );
    }
    this.subscriptions.close();
  }
}
