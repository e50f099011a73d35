import type { PsmrError } from '@psmr/core';
import { SerialQueue } from '../base/serial-queue.js';
import { isOutOfSpace } from '../base/system-errors.js';
import type { Directory, DiskFile } from '../disk/disk.js';
import type { Reserve } from '../space/reserve.js';
import type { RetiredSegments } from '../space/retired-segments.js';
import { ChunkWriter } from './snapshot-file.js';

interface DraftParts {
  readonly directory: Directory;
  readonly reserveFile: Pick<Reserve['forSnapshot'], 'take' | 'adopt'>;
  readonly retired: Pick<RetiredSegments, 'reclaim' | 'reclaimableBytes'>;
}

/** A snapshot being written under a temporary name. Nothing relies on it until it is committed. */
export class SnapshotDraft {
  readonly slot: number;
  readonly name: string;
  readonly file: DiskFile;
  readonly chunks: ChunkWriter;
  readonly queue = new SerialQueue();
  committing = false;
  /** Set once the draft has been given up for lack of room. */
  refusal: PsmrError | undefined;
  private readonly parts: DraftParts;
  /** The size of the reserve's file, if the draft is being written over that. */
  private readonly borrowedBytes: number;

  private constructor(
    parts: DraftParts,
    slot: number,
    { name, file, sizeBytes }: { name: string; file: DiskFile; sizeBytes: number },
  ) {
    this.parts = parts;
    this.slot = slot;
    this.name = name;
    this.file = file;
    this.borrowedBytes = sizeBytes;
    this.chunks = new ChunkWriter(file, slot, (error) => this.makeRoom(error));
  }

  static async create(
    parts: DraftParts,
    slot: number,
    name: string,
    useReserve: boolean,
  ): Promise<SnapshotDraft> {
    const spare = useReserve ? await parts.reserveFile.take(name, 1) : undefined;
    if (spare?.file.truncate) return new SnapshotDraft(parts, slot, spare);
    // A file that cannot be cut to length at the end has to be emptied now.
    await spare?.file.close();
    const file = await parts.directory.open(name, spare ? 'create' : 'new');
    return new SnapshotDraft(parts, slot, { name, file, sizeBytes: 0 });
  }

  /** What giving the draft up would free. */
  get reclaimableBytes(): number {
    if (this.committing || this.refusal) return 0;
    return Math.max(0, this.chunks.position - this.borrowedBytes);
  }

  async finish(): Promise<void> {
    if (this.borrowedBytes > 0) await this.file.truncate?.(this.chunks.finishedBytes);
    await this.chunks.finish();
  }

  /** Returns what was borrowed to the reserve, and frees the rest. */
  async discard(): Promise<void> {
    const { directory, reserveFile } = this.parts;
    const { name, file, borrowedBytes } = this;
    if (borrowedBytes > 0) {
      const sizeBytes = Math.min(borrowedBytes, await file.size());
      await file.truncate?.(sizeBytes);
      if (await reserveFile.adopt({ name, sizeBytes })) return file.close();
    }
    await directory.remove(name);
    await file.discard();
  }

  private async makeRoom(error: unknown): Promise<void> {
    const { retired } = this.parts;
    if (!isOutOfSpace(error) || retired.reclaimableBytes === 0) throw error;
    await retired.reclaim();
  }
}
