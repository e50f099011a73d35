import { invariant, type SnapshotReader, type SnapshotWriter } from '@psmr/core';
import {
  closed,
  explain,
  isOutOfSpace,
  isShortage,
  noSpace,
  snapshotRefused,
} from '../base/errors.js';
import { type Tasks, Turns } from '../base/lifecycle.js';
import type { DiskFile } from '../disk/disk.js';
import { freeBytesOf } from '../disk/files.js';
import { draftName, snapshotName } from '../format/names.js';
import type { Appender } from '../log/appender.js';
import type { Log } from '../log/log.js';
import type { Reclaimable } from '../space/reclaimer.js';
import { Draft, type DraftParts } from './draft.js';
import { ChunkReader, checkChunk, checkSlot } from './snapshot-file.js';

const DRAFTS_MAX = 4;

export interface SnapshotParts extends DraftParts {
  readonly log: Log;
  readonly appender: Appender;
  readonly tasks: Tasks;
}

/** A committed snapshot. Its file stays open while it is the latest or has a reader. */
export interface Stored {
  readonly slot: number;
  readonly sizeBytes: number;
  readonly file: DiskFile;
  holders: number;
}

export class Snapshots implements Reclaimable {
  private readonly parts: SnapshotParts;
  private readonly drafts = new Set<Draft>();
  private readonly commits = new Turns();
  private readonly discards = new Turns();
  private draftCount = 0;
  private lastDidNotFit = false;
  private latest: Stored | undefined;

  constructor(parts: SnapshotParts, latest: Stored | undefined) {
    this.parts = parts;
    this.latest = latest;
  }

  get draftBytes(): number {
    return [...this.drafts].reduce((total, { chunks }) => total + chunks.position, 0);
  }

  get reclaimableBytes(): number {
    return [...this.drafts].reduce((total, draft) => total + draft.reclaimableBytes, 0);
  }

  /** Resolves when the commits under way are done, and what they replaced has been freed. */
  async settled(): Promise<void> {
    await this.commits.settled();
    await this.discards.settled();
  }

  /** Gives up the drafts. Each one's writer hears of it at its next call. */
  async reclaim(): Promise<void> {
    for (const draft of [...this.drafts]) {
      if (draft.reclaimableBytes === 0) continue;
      draft.refusal = snapshotRefused(this.parts.directory.path, noSpace());
      await draft.turns.take(() => this.drop(draft));
    }
  }

  async create(slot: number): Promise<SnapshotWriter> {
    const { directory, reserve } = this.parts;
    checkSlot(slot);
    invariant(this.drafts.size < DRAFTS_MAX, 'snapshots that were begun are committed or aborted');
    return this.attempt(async () => {
      const name = draftName(++this.draftCount);
      const tight =
        this.lastDidNotFit || (await freeBytesOf(directory)) < reserve.forSnapshot.sizeBytes;
      const draft = await Draft.create(this.parts, slot, name, tight);
      this.drafts.add(draft);
      return this.writerOf(draft);
    });
  }

  async open(): Promise<SnapshotReader | undefined> {
    const { directory, tasks } = this.parts;
    if (tasks.closing) throw closed(directory.path);
    const stored = this.latest;
    if (!stored) return undefined;
    stored.holders++;
    const chunks = new ChunkReader(stored.file, stored.slot, directory.path);
    const turns = new Turns();
    let open = true;
    const read = async (): Promise<Uint8Array | undefined> => {
      if (tasks.closing || !open) throw closed(directory.path);
      return tasks.track(chunks.read()).catch((error: unknown) => {
        throw explain(directory.path, error);
      });
    };
    const close = async (): Promise<void> => {
      if (open) this.release(stored);
      open = false;
    };
    const { slot, sizeBytes } = stored;
    return { slot, sizeBytes, read: () => turns.take(read), close: () => turns.take(close) };
  }

  /** Called when no other work is under way. */
  async close(): Promise<void> {
    for (const draft of this.drafts) await this.drop(draft);
  }

  /** Nothing relies on a draft, so a shortage costs only the draft, even if a sync reports it. */
  private attempt<Result>(task: () => Promise<Result>): Promise<Result> {
    const { directory, tasks } = this.parts;
    if (tasks.refusal) return Promise.reject(tasks.refusal);
    return tasks.track(task()).catch((error: unknown) => {
      this.lastDidNotFit ||= isOutOfSpace(error);
      throw isShortage(error) ? snapshotRefused(directory.path, error) : tasks.fail(error);
    });
  }

  private writerOf(draft: Draft): SnapshotWriter {
    const { tasks } = this.parts;
    const { turns } = draft;
    const abort = (): Promise<void> =>
      tasks.closing ? Promise.resolve() : tasks.track(this.drop(draft));
    const step = (task: () => Promise<void>): Promise<void> =>
      turns.take(async () => {
        if (draft.refusal) throw draft.refusal;
        invariant(tasks.refusal || this.drafts.has(draft), 'a finished snapshot is left alone');
        await this.attempt(task).catch(async (error: unknown) => {
          await abort();
          throw error;
        });
      });
    return {
      write: async (chunk) => {
        checkChunk(chunk);
        await step(() => draft.chunks.write(chunk));
      },
      commit: () => {
        draft.committing = true;
        return step(() => this.commit(draft));
      },
      abort: () => turns.take(abort),
    };
  }

  private async commit(draft: Draft): Promise<void> {
    const { directory, appender, tasks } = this.parts;
    // A snapshot must not outlive the promise under which its slots were learned.
    await Promise.all([draft.finish(), appender.storePromises()]);
    await this.commits.take(async () => {
      if (tasks.failure) throw tasks.failure;
      if (this.latest && this.latest.slot > draft.slot) return this.drop(draft);
      await directory.rename(draft.name, snapshotName(draft.slot));
      this.drafts.delete(draft);
      await tasks.guard(() => this.install(draft));
    });
  }

  private async install(draft: Draft): Promise<void> {
    const { directory, log, reserve } = this.parts;
    const { slot, file } = draft;
    const previous = this.latest;
    await directory.sync();
    await log.compact(slot);
    this.latest = { slot, sizeBytes: draft.chunks.sizeBytes, file, holders: 1 };
    this.lastDidNotFit = false;
    reserve.growWith(draft.chunks.sizeBytes);
    if (!previous) return;
    if (previous.slot < slot) await directory.remove(snapshotName(previous.slot));
    this.release(previous);
  }

  private release(stored: Stored): void {
    const { tasks } = this.parts;
    if (--stored.holders === 0 && !tasks.closing) {
      tasks.track(this.discards.take(() => stored.file.discard()));
    }
  }

  /** Never fails: a draft that cannot be removed now is removed by the next start. */
  private async drop(draft: Draft): Promise<void> {
    if (!this.drafts.delete(draft)) return;
    await this.discards.take(() => draft.discard()).catch(() => {});
  }
}
