/** A runtime whose time moves only in `advance`, and whose chance always falls in the middle. */
export class FakeClock {
  nowMs = 0;
  /** In the order in which they are due. */
  timers = [];

  wallMs = () => this.nowMs;
  monotonicMs = () => this.nowMs;
  random = () => 0.5;
  defer = (callback) => void this.after(0, callback);

  after(delayMs, callback) {
    const timer = { atMs: this.nowMs + delayMs, callback };
    this.timers.splice(this.timers.findLastIndex(({ atMs }) => atMs <= timer.atMs) + 1, 0, timer);
    return () => {
      this.timers = this.timers.filter((other) => other !== timer);
    };
  }

  /** Runs all that falls due in that time. With no time given, it runs what is due now. */
  async advance(ms = 0) {
    const endMs = this.nowMs + ms;
    for (await promisesSettled(); this.timers[0]?.atMs <= endMs; await promisesSettled()) {
      const { atMs, callback } = this.timers.shift();
      this.nowMs = atMs;
      callback();
    }
    this.nowMs = endMs;
  }
}

const promisesSettled = () => new Promise((resolve) => setImmediate(resolve));
