/**
 * Space that is held back for the day when another program fills the disk: one file that can become
 * a segment, so that deletes can be logged, and one that can become a snapshot, so that the log and
 * the old snapshot can then be dropped. They are put to use by renaming, which never gives the other
 * program a chance at their blocks. Their content means nothing.
 */

import type { Runtime } from '@psmr/core';
import type { Lifecycle } from '../base/lifecycle.js';
import { SerialQueue } from '../base/serial-queue.js';
import { codeOf, ignoreShortage, isOutOfSpace } from '../base/system-errors.js';
import type { Directory, DiskFile } from '../disk/disk.js';
import { freeBytesOf, removeIfPresent, writeZeros } from '../disk/files.js';
import { RESERVE_NAMES } from '../format/names.js';
import type { Reclaimable } from './reclaimer.js';

const REFILL_EVERY_MS = 1000;

/** A file whose blocks can be used again. */
export interface SpareFile {
  readonly name: string;
  readonly sizeBytes: number;
}

export interface OpenSpareFile extends SpareFile {
  readonly file: DiskFile;
}

interface ReserveParts {
  readonly directory: Directory;
  readonly runtime: Runtime;
  readonly lifecycle: Lifecycle;
  readonly segmentBytes: number;
}

export class Reserve {
  readonly forLog: ReserveFile;
  readonly forSnapshot: ReserveFile;
  private readonly parts: ReserveParts;
  private mustYield = (): boolean => false;
  private fileBytes = 0;
  private refilling = false;
  private cancelTimer: (() => void) | undefined;

  constructor(parts: ReserveParts) {
    const [logName, snapshotName] = RESERVE_NAMES;
    this.parts = parts;
    this.forLog = new ReserveFile(parts.directory, logName, () => this.refillSoon());
    this.forSnapshot = new ReserveFile(parts.directory, snapshotName, () => this.refillSoon());
  }

  /** What the reserve has yet to take back, or to take for the first time. */
  get missingBytes(): number {
    return this.files.reduce((sum, file) => sum + Math.max(0, this.fileBytes - file.sizeBytes), 0);
  }

  /**
   * Finds the files of an earlier run, and fills them as far as there is room. `mustYield` tells
   * whether something else has a better claim to free space just now.
   */
  async open(dataBytes: number, mustYield: () => boolean): Promise<void> {
    this.mustYield = mustYield;
    for (const file of this.files) await file.measure();
    this.fileBytes = Math.min(dataBytes, this.parts.segmentBytes);
    await this.refill();
  }

  /** The reserve grows with the data, up to a segment for each file, so a small directory stays small. */
  growWith(dataBytes: number): void {
    const fileBytes = Math.min(dataBytes, this.parts.segmentBytes);
    if (fileBytes <= this.fileBytes) return;
    this.fileBytes = fileBytes;
    this.parts.lifecycle.background(() => this.refill());
  }

  /** Takes a file that is no longer needed in place of one that was used up. False if none was. */
  async adopt(spare: SpareFile): Promise<boolean> {
    for (const file of this.files) if (await file.adopt(spare)) return true;
    return false;
  }

  close(): void {
    this.cancelTimer?.();
  }

  private get files(): ReserveFile[] {
    return [this.forLog, this.forSnapshot];
  }

  private async refill(): Promise<void> {
    const { directory, lifecycle } = this.parts;
    if (this.refilling) return;
    this.refilling = true;
    for (const file of this.files) {
      const missingBytes = this.fileBytes - file.sizeBytes;
      if (missingBytes <= 0 || (await freeBytesOf(directory)) < missingBytes) continue;
      if (!this.mustYield() && !lifecycle.closing) await file.fill(this.fileBytes);
    }
    this.refilling = false;
    if (this.missingBytes > 0) this.refillSoon();
  }

  private refillSoon(): void {
    const { runtime, lifecycle } = this.parts;
    if (lifecycle.refusal) return;
    this.cancelTimer ??= runtime.after(REFILL_EVERY_MS, () => {
      this.cancelTimer = undefined;
      lifecycle.background(() => this.refill());
    });
  }
}

/** An operator who is short of space may delete this file at any time. */
class ReserveFile implements Reclaimable {
  sizeBytes = 0;
  private readonly directory: Directory;
  private readonly name: string;
  private readonly onSpent: () => void;
  private readonly queue = new SerialQueue();

  constructor(directory: Directory, name: string, onSpent: () => void) {
    this.directory = directory;
    this.name = name;
    this.onSpent = onSpent;
  }

  get reclaimableBytes(): number {
    return this.sizeBytes;
  }

  reclaim(): Promise<void> {
    return this.queue.run(async () => {
      await removeIfPresent(this.directory, this.name);
      this.markSpent();
    });
  }

  /** Hands the file over under a new name, unless it has fewer than `bytesMin`. */
  take(name: string, bytesMin: number): Promise<OpenSpareFile | undefined> {
    return this.queue.run(async () => {
      const file = this.sizeBytes >= bytesMin ? await this.openIfPresent() : undefined;
      if (!file) return undefined;
      const { sizeBytes } = this;
      await renameOpen(this.directory, file, this.name, name);
      this.markSpent();
      return { name, sizeBytes, file };
    });
  }

  adopt(spare: SpareFile): Promise<boolean> {
    return this.queue.run(async () => {
      if (this.sizeBytes > 0) return false;
      try {
        await this.directory.rename(spare.name, this.name);
      } catch (error) {
        if (isOutOfSpace(error)) return false;
        throw error;
      }
      this.sizeBytes = spare.sizeBytes;
      return true;
    });
  }

  async measure(): Promise<void> {
    const file = await this.openIfPresent();
    this.sizeBytes = (await file?.size()) ?? 0;
    await file?.close();
  }

  fill(wantedBytes: number): Promise<void> {
    return this.queue.run(async () => {
      let file: DiskFile | undefined;
      try {
        file = (await this.openIfPresent()) ?? (await this.directory.open(this.name, 'create'));
        await writeZeros(file, this.sizeBytes, wantedBytes);
        await file.sync();
      } catch (error) {
        ignoreShortage(error);
      }
      if (file) this.sizeBytes = await file.size();
      await file?.close();
    });
  }

  private async openIfPresent(): Promise<DiskFile | undefined> {
    try {
      return await this.directory.open(this.name, 'write');
    } catch (error) {
      if (codeOf(error) !== 'ENOENT') throw error;
      if (this.sizeBytes > 0) this.markSpent();
      return undefined;
    }
  }

  private markSpent(): void {
    this.sizeBytes = 0;
    this.onSpent();
  }
}

/** A file is opened before it is renamed, so that a lack of descriptors leaves it where it was. */
export async function renameOpen(
  directory: Directory,
  file: DiskFile,
  from: string,
  to: string,
): Promise<void> {
  try {
    await directory.rename(from, to);
  } catch (error) {
    await file.close();
    throw error;
  }
}

/** Frees the reserve of a directory in which no replica runs. The next start takes it back. */
export async function removeReserve(directory: Directory): Promise<void> {
  for (const name of RESERVE_NAMES) await removeIfPresent(directory, name);
}
