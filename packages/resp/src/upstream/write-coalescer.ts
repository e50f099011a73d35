// When the writes of many connections trickle in, every few would make a batch, and each batch costs
// every replica a sync and several wake-ups. So a listener that is busy waits a moment for more.

import { nodeRuntime, type Runtime } from '@psmr/core';

const PERIOD_MS = 100;
const WAIT_MS_MAX = 4;
// With fewer writers, or with more time to spare, a wait would only add to the latency.
const WRITERS_MIN = 32;
const BUSY_SHARE_MIN = 0.5;

/** A connection, which counts once in each period in which it writes. */
export interface WriteSource {
  lastPeriod: number;
}

interface EventLoop extends Pick<Runtime, 'monotonicMs' | 'after' | 'defer'> {
  /** How long it has had nothing to do, in all. */
  idleMs(): number;
}

const nodeLoop: EventLoop = { ...nodeRuntime, idleMs: () => performance.nodeTiming.idleTime };

/** Decides when the writes that are waiting leave for the leader, in one message. */
export class WriteCoalescer {
  private readonly loop: EventLoop;
  private period = 1;
  private startedMs: number;
  private idleBeforeMs: number;
  private writers = 0;
  /** How many writes are worth waiting for, judged by the last period. */
  private quota = 0;
  private waitingWrites = 0;
  private send: (() => void) | undefined;
  private cancelTimer: (() => void) | undefined;

  constructor(loop = nodeLoop) {
    this.loop = loop;
    this.startedMs = loop.monotonicMs();
    this.idleBeforeMs = loop.idleMs();
  }

  /** Takes the place of `Runtime.defer` for one client, which has one call pending at most. */
  readonly defer = (send: () => void): void => {
    this.updateQuota();
    this.send = send;
    this.waitingWrites = 0;
    if (this.quota === 0) this.release();
    else this.cancelTimer = this.loop.after(WAIT_MS_MAX, this.release);
  };

  /** Counts a write that the client has just been given. */
  add(source: WriteSource): void {
    if (source.lastPeriod !== this.period) this.writers++;
    source.lastPeriod = this.period;
    if (++this.waitingWrites >= this.quota) this.release();
  }

  private readonly release = (): void => {
    const { send } = this;
    if (!send) return;
    this.cancelTimer?.();
    this.send = this.cancelTimer = undefined;
    this.loop.defer(send);
  };

  /** Half of the writers make a batch, so that the others can be served while it is synced. */
  private updateQuota(): void {
    const nowMs = this.loop.monotonicMs();
    const elapsedMs = nowMs - this.startedMs;
    if (elapsedMs < PERIOD_MS) return;
    const idleMs = this.loop.idleMs();
    const busyShare = 1 - (idleMs - this.idleBeforeMs) / elapsedMs;
    this.quota = busyShare >= BUSY_SHARE_MIN && this.writers >= WRITERS_MIN ? this.writers / 2 : 0;
    this.period++;
    this.startedMs = nowMs;
    this.idleBeforeMs = idleMs;
    this.writers = 0;
  }
}
