import { invariant, type SnapshotReader, type SnapshotWriter } from '@psmr/core';
import { closed, explain, snapshotRefused } from '../base/errors.js';
import type { Lifecycle } from '../base/lifecycle.js';
import { SerialQueue } from '../base/serial-queue.js';
import { isOutOfSpace, isShortage, noSpace } from '../base/system-errors.js';
import type { Directory, DiskFile } from '../disk/disk.js';
import { freeBytesOf } from '../disk/files.js';
import { draftName, snapshotName } from '../format/names.js';
import type { Appender } from '../log/appender.js';
import type { Log } from '../log/log.js';
import type { Reclaimable } from '../space/reclaimer.js';
import type { Reserve } from '../space/reserve.js';
import type { RetiredSegments } from '../space/retired-segments.js';
import { SnapshotDraft } from './draft.js';
import { ChunkReader, checkChunk, checkSlot } from './snapshot-file.js';

const DRAFTS_MAX = 4;

interface SnapshotParts {
  readonly directory: Directory;
  readonly lifecycle: Lifecycle;
  readonly log: Pick<Log, 'compact'>;
  readonly appender: Pick<Appender, 'storePromises'>;
  readonly reserve: Pick<Reserve, 'forSnapshot' | 'growWith'>;
  readonly retired: Pick<RetiredSegments, 'reclaim' | 'reclaimableBytes'>;
}

/** A committed snapshot. Its file stays open while it is the latest or has a reader. */
interface CommittedSnapshot {
  readonly slot: number;
  readonly sizeBytes: number;
  readonly file: DiskFile;
  holders: number;
}

/** The latest snapshot with its readers, and the drafts that may replace it. */
export class Snapshots implements Reclaimable {
  private readonly parts: SnapshotParts;
  private readonly drafts = new Set<SnapshotDraft>();
  private readonly commits = new SerialQueue();
  private readonly discards = new SerialQueue();
  private draftCount = 0;
  private lastDidNotFit = false;
  private latest: CommittedSnapshot | undefined;

  constructor(parts: SnapshotParts, latest: CommittedSnapshot | undefined) {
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
      await draft.queue.run(() => this.drop(draft));
    }
  }

  async create(slot: number): Promise<SnapshotWriter> {
    const { directory, reserve, retired } = this.parts;
    const reserveFile = reserve.forSnapshot;
    checkSlot(slot);
    invariant(this.drafts.size < DRAFTS_MAX, 'snapshots that were begun are committed or aborted');
    return this.attempt(async () => {
      const name = draftName(++this.draftCount);
      const tight = this.lastDidNotFit || (await freeBytesOf(directory)) < reserveFile.sizeBytes;
      const draft = await SnapshotDraft.create(
        { directory, reserveFile, retired },
        slot,
        name,
        tight,
      );
      this.drafts.add(draft);
      return this.writerOf(draft);
    });
  }

  async open(): Promise<SnapshotReader | undefined> {
    const { directory, lifecycle } = this.parts;
    if (lifecycle.closing) throw closed(directory.path);
    const snapshot = this.latest;
    if (!snapshot) return undefined;
    snapshot.holders++;
    const chunks = new ChunkReader(snapshot.file, snapshot.slot, directory.path);
    const queue = new SerialQueue();
    let open = true;
    const read = async (): Promise<Uint8Array | undefined> => {
      if (lifecycle.closing || !open) throw closed(directory.path);
      return lifecycle.track(chunks.read()).catch((error: unknown) => {
        throw explain(directory.path, error);
      });
    };
    const close = async (): Promise<void> => {
      if (open) this.release(snapshot);
      open = false;
    };
    const { slot, sizeBytes } = snapshot;
    return { slot, sizeBytes, read: () => queue.run(read), close: () => queue.run(close) };
  }

  /** Called when no other work is under way. */
  async close(): Promise<void> {
    for (const draft of this.drafts) await this.drop(draft);
  }

  /** Nothing relies on a draft, so a shortage costs only the draft, even if a sync reports it. */
  private attempt<Result>(task: () => Promise<Result>): Promise<Result> {
    const { directory, lifecycle } = this.parts;
    if (lifecycle.refusal) return Promise.reject(lifecycle.refusal);
    return lifecycle.track(task()).catch((error: unknown) => {
      this.lastDidNotFit ||= isOutOfSpace(error);
      throw isShortage(error) ? snapshotRefused(directory.path, error) : lifecycle.fail(error);
    });
  }

  private writerOf(draft: SnapshotDraft): SnapshotWriter {
    const { lifecycle } = this.parts;
    const { queue } = draft;
    const abort = (): Promise<void> =>
      lifecycle.closing ? Promise.resolve() : lifecycle.track(this.drop(draft));
    const step = (task: () => Promise<void>): Promise<void> =>
      queue.run(async () => {
        if (draft.refusal) throw draft.refusal;
        invariant(lifecycle.refusal || this.drafts.has(draft), 'a finished snapshot is left alone');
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
      abort: () => queue.run(abort),
    };
  }

  private async commit(draft: SnapshotDraft): Promise<void> {
    const { directory, appender, lifecycle } = this.parts;
    // A snapshot must not outlive the promise under which its slots were learned.
    await Promise.all([draft.finish(), appender.storePromises()]);
    await this.commits.run(async () => {
      if (lifecycle.failure) throw lifecycle.failure;
      if (this.latest && this.latest.slot > draft.slot) return this.drop(draft);
      await directory.rename(draft.name, snapshotName(draft.slot));
      this.drafts.delete(draft);
      await lifecycle.guard(() => this.install(draft));
    });
  }

  private async install(draft: SnapshotDraft): Promise<void> {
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

  private release(snapshot: CommittedSnapshot): void {
    const { lifecycle } = this.parts;
    if (--snapshot.holders === 0 && !lifecycle.closing) {
      lifecycle.track(this.discards.run(() => snapshot.file.discard()));
    }
  }

  /** Never fails: a draft that cannot be removed now is removed by the next start. */
  private async drop(draft: SnapshotDraft): Promise<void> {
    if (!this.drafts.delete(draft)) return;
    await this.discards.run(() => draft.discard()).catch(() => {});
  }
}
