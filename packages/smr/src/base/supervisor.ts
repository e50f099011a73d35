/** Stops the replica when any part of it fails, and lets its shutdown wait for background work. */
export class Supervisor {
  stopped = false;
  readonly background = new Set<Promise<void>>();
  private readonly onStop: (cause: Error | undefined) => void;

  constructor(onStop: (cause: Error | undefined) => void) {
    this.onStop = onStop;
  }

  stop(cause?: Error): void {
    if (this.stopped) return;
    this.stopped = true;
    this.onStop(cause);
  }

  readonly fail = (error: unknown): void => {
    this.stop(error instanceof Error ? error : new Error(String(error)));
  };

  /** Runs the action unless the replica has stopped, and stops the replica if it throws. */
  guard(action: () => void): void {
    try {
      if (!this.stopped) action();
    } catch (error) {
      this.fail(error);
    }
  }

  watch(work: Promise<void>): void {
    const watched = work.catch(this.fail).finally(() => this.background.delete(watched));
    this.background.add(watched);
  }
}
