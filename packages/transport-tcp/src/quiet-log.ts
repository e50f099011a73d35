import type { Logger } from '@psmr/core';

const TOPICS_MAX = 256;
const LINES_BEFORE_THINNING = 5;
const FORGET_AFTER_MS = 60_000;

/** Logs the first few events of a topic, then the 10th, the 100th and so on, until it goes quiet. */
export class QuietLog {
  private readonly logger: Logger;
  private readonly topics = new Map<string, { times: number; lastMs: number }>();

  constructor(logger: Logger) {
    this.logger = logger;
  }

  write(level: keyof Logger, topic: string, fields: object, message: string): void {
    const lastMs = performance.now();
    const before = this.topics.get(topic);
    const times = before && lastMs - before.lastMs < FORGET_AFTER_MS ? before.times + 1 : 1;
    if (!before && this.topics.size === TOPICS_MAX) this.topics.clear();
    this.topics.set(topic, { times, lastMs });
    if (times <= LINES_BEFORE_THINNING) this.logger[level](fields, message);
    else if (Number.isInteger(Math.log10(times))) this.logger[level]({ ...fields, times }, message);
  }
}
