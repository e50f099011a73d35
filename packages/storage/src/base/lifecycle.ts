import type { Logger, PsmrError } from '@psmr/core';
import { closed, explain } from './errors.js';

/**
 * The work under way in one open storage, and its first failure. After a failed sync the kernel may
 * call pages clean that never reached the disk, so nothing is tried again.
 */
export class Lifecycle {
  failure: PsmrError | undefined;
  /** No new request is taken, and the work under way is being finished. */
  closing = false;
  readonly failed: Promise<PsmrError>;
  private announce!: (failure: PsmrError) => void;
  private readonly running = new Set<Promise<void>>();
  private readonly path: string;
  private readonly logger: Logger;

  constructor(path: string, logger: Logger) {
    this.path = path;
    this.logger = logger;
    this.failed = new Promise((resolve) => {
      this.announce = resolve;
    });
  }

  /** Why no new request is taken, if none is. */
  get refusal(): PsmrError | undefined {
    return this.failure ?? (this.closing ? closed(this.path) : undefined);
  }

  beginClosing(): void {
    this.closing = true;
  }

  /** Records the error, unless an earlier one is on record, and returns the one that counts. */
  fail(error: unknown): PsmrError {
    if (!this.failure) {
      this.failure = explain(this.path, error);
      this.announce(this.failure);
      this.logger.error({ code: this.failure.code }, this.failure.message);
    }
    return this.failure;
  }

  /** Runs a caller's request to write, unless storage has failed or is closing. */
  request<Result>(task: () => Promise<Result>): Promise<Result> {
    const { refusal } = this;
    return refusal ? Promise.reject(refusal) : this.track(this.guard(task));
  }

  /** Runs work that nobody awaits. Its failure shows in `failed`, and in the next request. */
  background(task: () => Promise<void>): void {
    this.track(this.guard(task));
  }

  /** Makes `settled` wait for the work. */
  track<Result>(work: Promise<Result>): Promise<Result> {
    const forget = (): void => void this.running.delete(ended);
    const ended: Promise<void> = work.then(forget, forget);
    this.running.add(ended);
    return work;
  }

  /** Runs the task unless storage has failed, and fails storage if the task does. */
  async guard<Result>(task: () => Promise<Result>): Promise<Result> {
    if (this.failure) throw this.failure;
    try {
      return await task();
    } catch (error) {
      throw this.fail(error);
    }
  }

  async settled(): Promise<void> {
    while (this.running.size > 0) await Promise.all(this.running);
  }
}
