import { Queue } from '@psmr/core';

const WINDOW_MIN = 2;
const WINDOW_INITIAL = 16;
const REPLY_BYTES_MAX = 8 * 1024 * 1024;
/** After this long, the size of past replies says nothing about the next. */
const RESET_AFTER_IDLE_MS = 1000;
const LARGE_LATELY_MS = 10_000;
const SWEEP_LENGTH_MIN = 1024;

/**
 * Bounds the reads that are under way by the size of their replies, which is known only afterwards.
 * As in TCP's slow start, the window doubles with each round of small replies, and a large one
 * shrinks it. Otherwise a burst of large reads would spend its deadline queued at the leader.
 */
export class ReadWindow<Read extends { readonly abandoned: boolean }> {
  private readonly send: (read: Read) => void;
  private readonly waiting = new Queue<Read>();
  private size = WINDOW_INITIAL;
  private underWay = 0;
  private emptiedAtMs = 0;
  private shrunkAtMs = Number.NEGATIVE_INFINITY;
  private sendScheduled = false;
  private sweepLength = SWEEP_LENGTH_MIN;

  constructor(send: (read: Read) => void) {
    this.send = send;
  }

  /** Large replies have come lately. So the leader is reachable, and they explain any delay. */
  get crowded(): boolean {
    return performance.now() - this.shrunkAtMs <= LARGE_LATELY_MS;
  }

  /** Reads are sent in the order in which they are added. */
  add(read: Read): void {
    if (this.waiting.length > 0 || this.underWay >= this.size) {
      this.waiting.push(read);
      if (this.waiting.length > this.sweepLength) this.sweep();
      return;
    }
    if (this.underWay++ === 0 && performance.now() - this.emptiedAtMs > RESET_AFTER_IDLE_MS) {
      this.size = WINDOW_INITIAL;
    }
    this.send(read);
  }

  onReply(replyBytes: number): void {
    if (this.size * replyBytes > REPLY_BYTES_MAX) {
      this.size = Math.max(WINDOW_MIN, Math.floor(REPLY_BYTES_MAX / replyBytes));
      this.shrunkAtMs = performance.now();
    } else if (this.waiting.length > 0) this.size++;
    this.onSettled();
  }

  /** If the cluster is out of reach, those that wait should all find that out at once. */
  onFailure(): void {
    if (!this.crowded) this.size += this.waiting.length;
    this.onSettled();
  }

  /** Each connection's reads are bounded, but clients that give up and come back would add more for ever. */
  private sweep(): void {
    for (const read of this.waiting.drain()) if (!read.abandoned) this.waiting.push(read);
    this.sweepLength = Math.max(2 * this.waiting.length, SWEEP_LENGTH_MIN);
  }

  private onSettled(): void {
    if (--this.underWay === 0) this.emptiedAtMs = performance.now();
    if (this.waiting.length === 0 || this.sendScheduled) return;
    this.sendScheduled = true;
    queueMicrotask(this.sendWaiting);
  }

  private readonly sendWaiting = (): void => {
    this.sendScheduled = false;
    while (this.waiting.length > 0 && this.underWay < this.size) {
      const read = this.waiting.shift()!;
      if (read.abandoned) continue;
      this.underWay++;
      this.send(read);
    }
  };
}
