import { invariant, type SnapshotReader, type SnapshotWriter } from '@psmr/core';
import type { Appender } from './appender.js';
import type { Directory, DiskFile } from './disk.js';
import { closed, explain, isShortage, snapshotRefused } from './errors.js';
import type { Log } from './log.js';
import { draftName, snapshotName } from './names.js';
import { ChunkReader, ChunkWriter, checkChunk, checkSlot } from './snapshot-file.js';
import { type Tasks, Turns } from './tasks.js';

const DRAFTS_MAX = 4;

export interface SnapshotParts {
  readonly directory: Directory;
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

/** A snapshot being written, under a temporary name. */
interface Draft {
  readonly slot: number;
  readonly name: string;
  readonly file: DiskFile;
  readonly chunks: ChunkWriter;
}

export class Snapshots {
  private readonly parts: SnapshotParts;
  private readonly drafts = new Set<Draft>();
  private readonly commits = new Turns();
  private draftCount = 0;
  private latest: Stored | undefined;

  constructor(parts: SnapshotParts, latest: Stored | undefined) {
    this.parts = parts;
    this.latest = latest;
  }

  get draftBytes(): number {
    return [...this.drafts].reduce((total, { chunks }) => total + chunks.position, 0);
  }

  async create(slot: number): Promise<SnapshotWriter> {
    const { directory } = this.parts;
    checkSlot(slot);
    invariant(this.drafts.size < DRAFTS_MAX, 'snapshots that were begun are committed or aborted');
    return this.attempt(async () => {
      const name = draftName(++this.draftCount);
      const file = await directory.open(name, 'new');
      const draft = { slot, name, file, chunks: new ChunkWriter(file, slot) };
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
      throw isShortage(error) ? snapshotRefused(directory.path, error) : tasks.fail(error);
    });
  }

  private writerOf(draft: Draft): SnapshotWriter {
    const { tasks } = this.parts;
    const turns = new Turns();
    const abort = (): Promise<void> =>
      tasks.closing ? Promise.resolve() : tasks.track(this.drop(draft));
    const step = (task: () => Promise<void>): Promise<void> =>
      turns.take(async () => {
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
      commit: () => step(() => this.commit(draft)),
      abort: () => turns.take(abort),
    };
  }

  private async commit(draft: Draft): Promise<void> {
    const { appender, tasks } = this.parts;
    // A snapshot must not outlive the promise under which its slots were learned.
    await Promise.all([draft.chunks.finish(), appender.flushed()]);
    await this.commits.take(() => tasks.guard(() => this.install(draft)));
  }

  private async install(draft: Draft): Promise<void> {
    const { directory, log } = this.parts;
    const { slot, file } = draft;
    const previous = this.latest;
    if (previous && previous.slot > slot) return this.drop(draft);
    await directory.rename(draft.name, snapshotName(slot));
    this.drafts.delete(draft);
    await directory.sync();
    await log.compact(slot);
    this.latest = { slot, sizeBytes: draft.chunks.sizeBytes, file, holders: 1 };
    if (!previous) return;
    if (previous.slot < slot) await directory.remove(snapshotName(previous.slot));
    this.release(previous);
  }

  private release(stored: Stored): void {
    const { tasks } = this.parts;
    if (--stored.holders === 0 && !tasks.closing) tasks.track(stored.file.discard());
  }

  /** Never fails: a draft that cannot be removed now is removed by the next start. */
  private async drop(draft: Draft): Promise<void> {
    if (!this.drafts.delete(draft)) return;
    await this.parts.directory
      .remove(draft.name)
      .then(() => draft.file.discard())
      .catch(() => {});
  }
}
