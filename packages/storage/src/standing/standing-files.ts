/**
 * The standing files: two copies of all that must outlive the log. A change is synced to one copy
 * before the other is touched, and counts only when both have it. So a crash spoils one copy at
 * most, and either copy alone holds every change that counted.
 */

import { invariant, silentLogger } from '@psmr/core';
import { Lifecycle } from '../base/lifecycle.js';
import { SerialQueue } from '../base/serial-queue.js';
import { ignoreShortage } from '../base/system-errors.js';
import type { Directory, DiskFile } from '../disk/disk.js';
import { writeAll, writeZeros } from '../disk/files.js';
import { STANDING_NAMES } from '../format/names.js';
import { removeReserve } from '../space/reserve.js';
import { encodeRecord, type FoundStanding, paddedBytes, type StandingRecord } from './record.js';

/** Runs a write, and does what can be done if there is no room for it. */
type RetryWrite = (write: () => Promise<void>) => Promise<void>;

class Copy {
  private readonly file: DiskFile;
  private sizeBytes: number;

  constructor(file: DiskFile, sizeBytes: number) {
    this.file = file;
    this.sizeBytes = sizeBytes;
  }

  async store(bytes: Uint8Array, retry: RetryWrite): Promise<void> {
    await retry(() => writeAll(this.file, [bytes], 0));
    this.sizeBytes = Math.max(this.sizeBytes, bytes.length);
    try {
      await writeZeros(this.file, this.sizeBytes, paddedBytes(bytes));
      this.sizeBytes = Math.max(this.sizeBytes, paddedBytes(bytes));
    } catch (error) {
      ignoreShortage(error);
    }
    await this.file.sync();
  }
}

/** For when no replica runs: only the reserve can make room, and nobody would wait for more. */
function withReserve(directory: Directory): RetryWrite {
  return (write) =>
    write().catch(async (error: unknown) => {
      ignoreShortage(error);
      await removeReserve(directory);
      await write();
    });
}

export class StandingFiles {
  /** What both copies durably hold. */
  record: StandingRecord;
  private readonly retry: RetryWrite;
  private readonly directory: Directory;
  private readonly copies: readonly Copy[];
  private readonly lifecycle: Lifecycle;
  private readonly queue = new SerialQueue();

  private constructor(
    record: StandingRecord,
    directory: Directory,
    copies: readonly Copy[],
    lifecycle: Lifecycle,
    retry: RetryWrite,
  ) {
    this.record = record;
    this.directory = directory;
    this.copies = copies;
    this.retry = retry;
    this.lifecycle = lifecycle;
  }

  /**
   * Makes what was found durable in both copies. The good copy goes first: it may be only in the
   * cache, and writing the same bytes over it cannot harm it.
   */
  static async open(
    directory: Directory,
    found: FoundStanding,
    lifecycle: Lifecycle,
    retry: RetryWrite,
  ): Promise<StandingFiles> {
    const copies: Copy[] = [];
    for (const name of [found.name, ...STANDING_NAMES.filter((other) => other !== found.name)]) {
      const file = await directory.open(name, found.unreadable.includes(name) ? 'create' : 'write');
      const copy = new Copy(file, await file.size());
      await copy.store(found.bytes, withReserve(directory));
      copies.push(copy);
    }
    await directory.sync();
    return new StandingFiles(found.record, directory, copies, lifecycle, retry);
  }

  /** For a command that changes the directory of a stopped replica. */
  static openOffline(directory: Directory, found: FoundStanding): Promise<StandingFiles> {
    const lifecycle = new Lifecycle(directory.path, silentLogger);
    return StandingFiles.open(directory, found, lifecycle, withReserve(directory));
  }

  /** `change` sees the outcome of all earlier updates, and returns undefined to leave it so. */
  update(change: (record: StandingRecord) => Partial<StandingRecord> | undefined): Promise<void> {
    const store = async (): Promise<void> => {
      const changed = change(this.record);
      if (!changed) return;
      const record = { ...this.record, ...changed, revision: this.record.revision + 1 };
      invariant(record.promised >= this.record.promised, 'a stored promise never falls');
      const bytes = encodeRecord(record);
      // If the lock has passed to another process, the first check keeps us from overwriting its
      // standing. The second shows that whoever takes the lock later will read this change.
      await this.directory.checkLock();
      for (const copy of this.copies) await copy.store(bytes, this.retry);
      await this.directory.checkLock();
      this.record = record;
    };
    return this.queue.run(() => this.lifecycle.guard(store));
  }
}
