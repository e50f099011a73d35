import type { Logger, Runtime } from '@psmr/core';
import { closedWhileWaiting, explain } from '../base/errors.js';
import type { Lifecycle } from '../base/lifecycle.js';
import { isOutOfSpace, isShortage } from '../base/system-errors.js';
import type { Directory } from '../disk/disk.js';
import { freeBytesOf } from '../disk/files.js';

const RETRY_MS = 100;

/** Files that storage can do without. */
export interface Reclaimable {
  readonly reclaimableBytes: number;
  reclaim(): Promise<void>;
}

interface ReclaimerParts {
  readonly directory: Directory;
  readonly runtime: Runtime;
  readonly logger: Logger;
  readonly lifecycle: Lifecycle;
}

interface RetryOptions {
  /** How much free space the write needs. */
  readonly neededBytes?: () => number;
  readonly lastResort?: Reclaimable;
}

/** Resolves with the shortage that the write met, if any. Other errors pass through. */
async function shortageOf(write: () => Promise<void> | void): Promise<unknown> {
  try {
    await write();
    return undefined;
  } catch (error) {
    if (isShortage(error)) return error;
    throw error;
  }
}

/** Gets a write through a full disk: it frees the files that can be spared, and otherwise waits. */
export class Reclaimer {
  private readonly parts: ReclaimerParts;
  /** In the order in which they are given up. */
  private readonly sources: Reclaimable[] = [];
  private readonly stallListeners = new Set<() => void>();
  private readonly sleepers = new Set<() => void>();
  private stalledWrites = 0;

  constructor(parts: ReclaimerParts) {
    this.parts = parts;
  }

  get stalled(): boolean {
    return this.stalledWrites > 0;
  }

  add(...sources: Reclaimable[]): void {
    this.sources.push(...sources);
  }

  /**
   * Repeats `write` for as long as it meets a shortage. It must not let the error of a sync through,
   * since a failed sync cannot be repeated.
   */
  async retry(
    write: () => Promise<void> | void,
    { neededBytes = () => 0, lastResort }: RetryOptions = {},
  ): Promise<void> {
    const { directory, logger, lifecycle } = this.parts;
    const sources = lastResort ? [...this.sources, lastResort] : this.sources;
    let waited = false;
    try {
      for (let cause = await shortageOf(write); cause; cause = await shortageOf(write)) {
        if (isOutOfSpace(cause) && (await this.reclaimOne(sources, neededBytes()))) continue;
        if (lifecycle.refusal) throw lifecycle.failure ?? closedWhileWaiting(directory.path);
        if (!waited) this.beginStall(cause);
        waited = true;
        await this.sleep();
      }
    } finally {
      if (waited) this.stalledWrites--;
    }
    if (waited) logger.info({}, 'writes to the disk go on');
  }

  /** Waits for the work, but only for as long as no write is stalled. */
  unlessStalled(work: Promise<void>): Promise<void> {
    if (this.stalled) return Promise.resolve();
    return new Promise((resolve, reject) => {
      this.stallListeners.add(resolve);
      work.then(resolve, reject).finally(() => this.stallListeners.delete(resolve));
    });
  }

  /** Has the waiting writes try again now. */
  wake(): void {
    for (const wake of this.sleepers) wake();
  }

  /** Gives up nothing if all of it together would not be enough. */
  private async reclaimOne(sources: readonly Reclaimable[], neededBytes: number): Promise<boolean> {
    const freeBytes = await freeBytesOf(this.parts.directory);
    const mostBytes = sources.reduce((sum, source) => sum + source.reclaimableBytes, freeBytes);
    const source = sources.find(({ reclaimableBytes }) => reclaimableBytes > 0);
    if (!source || mostBytes < neededBytes) return false;
    await source.reclaim();
    return true;
  }

  private beginStall(cause: unknown): void {
    const { directory, logger } = this.parts;
    this.stalledWrites++;
    logger.warn({ reason: explain(directory.path, cause).message }, 'writes to the disk must wait');
    for (const listener of this.stallListeners) listener();
  }

  private sleep(): Promise<void> {
    return new Promise((resolve) => {
      const wake = (): void => {
        cancel();
        this.sleepers.delete(wake);
        resolve();
      };
      const cancel = this.parts.runtime.after(RETRY_MS, wake);
      this.sleepers.add(wake);
    });
  }
}
