import type { Runtime } from '@psmr/core';
import type { Lifecycle } from '../base/lifecycle.js';
import { SerialQueue } from '../base/serial-queue.js';
import type { Directory } from '../disk/disk.js';
import type { Reclaimable } from './reclaimer.js';
import { type OpenSpareFile, type Reserve, renameOpen, type SpareFile } from './reserve.js';

const KEPT_MAX = 4;
/** A log that takes longer than this to need a segment gains little from a recycled one. */
const KEPT_MS = 15_000;

interface RetiredParts {
  readonly directory: Directory;
  readonly runtime: Runtime;
  readonly lifecycle: Lifecycle;
  readonly reserve: Pick<Reserve, 'adopt'>;
  readonly segmentBytes: number;
}

/** Segments that have left the manifest. A few are kept for a while, to be recycled. */
export class RetiredSegments implements Reclaimable {
  private readonly parts: RetiredParts;
  private readonly kept: SpareFile[] = [];
  /** One step at a time, so that removals never fill the thread pool that syncs need. */
  private readonly queue = new SerialQueue();
  private cancelTimer: (() => void) | undefined;

  constructor(parts: RetiredParts) {
    this.parts = parts;
  }

  get reclaimableBytes(): number {
    return this.kept.reduce((sum, { sizeBytes }) => sum + sizeBytes, 0);
  }

  add(spare: SpareFile): Promise<void> {
    const { directory, reserve, segmentBytes } = this.parts;
    const fits = spare.sizeBytes >= segmentBytes && spare.sizeBytes <= 2 * segmentBytes;
    return this.queue.run(async () => {
      if (fits && (await reserve.adopt(spare))) return;
      if (!fits || this.kept.length >= KEPT_MAX) return directory.remove(spare.name);
      this.kept.push(spare);
      this.restartTimer();
    });
  }

  /** Hands one over under a new name, if there is one. */
  async take(name: string): Promise<OpenSpareFile | undefined> {
    const { directory } = this.parts;
    const spare = this.kept.pop();
    if (!spare) return undefined;
    try {
      const file = await directory.open(spare.name, 'write');
      await renameOpen(directory, file, spare.name, name);
      return { ...spare, name, file };
    } catch (error) {
      this.kept.push(spare);
      throw error;
    } finally {
      this.restartTimer();
    }
  }

  reclaim(): Promise<void> {
    return this.queue.run(async () => {
      for (const { name } of this.kept.splice(0)) await this.parts.directory.remove(name);
    });
  }

  settled(): Promise<void> {
    return this.queue.settled();
  }

  close(): void {
    this.cancelTimer?.();
  }

  private restartTimer(): void {
    const { runtime, lifecycle } = this.parts;
    this.cancelTimer?.();
    if (lifecycle.refusal || this.kept.length === 0) return;
    this.cancelTimer = runtime.after(KEPT_MS, () => lifecycle.background(() => this.reclaim()));
  }
}
