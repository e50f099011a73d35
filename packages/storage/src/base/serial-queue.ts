const ignore = (): void => {};

/** Runs tasks one at a time, in the order given. */
export class SerialQueue {
  private last: Promise<void> = Promise.resolve();

  run<Result>(task: () => Promise<Result>): Promise<Result> {
    const result = this.last.then(task);
    this.last = result.then(ignore, ignore);
    return result;
  }

  /** Resolves when the tasks given so far have ended, in whatever way. */
  settled(): Promise<void> {
    return this.last;
  }
}
