import type { Lifecycle } from '../base/lifecycle.js';
import { isOutOfSpace, isShortage, noSpace } from '../base/system-errors.js';
import type { Directory } from '../disk/disk.js';
import { freeBytesOf, removeIfPresent } from '../disk/files.js';
import { segmentName } from '../format/names.js';
import type { OpenSpareFile, Reserve } from '../space/reserve.js';
import type { RetiredSegments } from '../space/retired-segments.js';
import type { StandingFiles } from '../standing/standing-files.js';
import {
  newSegment,
  type OpenSegment,
  SEGMENT_BYTES_MIN,
  type Segment,
  writeSegment,
} from './segment.js';

/** Each new segment is this many times the size of the last, until they reach their full size. */
export const SEGMENT_GROWTH = 4;

interface SupplyParts {
  readonly directory: Directory;
  readonly standing: StandingFiles;
  readonly lifecycle: Lifecycle;
  readonly reserve: Pick<Reserve, 'forLog' | 'growWith'>;
  readonly retired: Pick<RetiredSegments, 'take'>;
  readonly segmentBytes: number;
}

/** Gets the next segment ready in the background: a retired one, a new one, or else the reserve. */
export class SegmentSupply {
  private readonly parts: SupplyParts;
  /** Durable, in the manifest, and empty. One is added only when there is none. */
  private readonly ready: OpenSegment[];
  private preparing: Promise<void> | undefined;

  constructor(parts: SupplyParts, ready: OpenSegment[]) {
    this.parts = parts;
    this.ready = ready;
  }

  get readyBytes(): number {
    return this.ready.reduce((sum, { segment }) => sum + segment.sizeBytes, 0);
  }

  async settled(): Promise<void> {
    await Promise.allSettled([this.preparing]);
  }

  take(): OpenSegment | undefined {
    return this.ready.shift();
  }

  /**
   * Sees to it that a segment will follow `current`, and returns the work if there is any. It
   * rejects if space or descriptors are short, which does not fail the storage.
   */
  prepare(current: Segment): Promise<void> | undefined {
    if (this.ready.length > 0) return undefined;
    const { lifecycle } = this.parts;
    this.preparing ??= lifecycle.track(
      this.make(current).catch((error: unknown) => {
        this.preparing = undefined;
        throw isShortage(error) ? error : lifecycle.fail(error);
      }),
    );
    return this.preparing;
  }

  private async make(current: Segment): Promise<void> {
    const { directory, standing, lifecycle, reserve, retired, segmentBytes } = this.parts;
    if (lifecycle.failure) throw lifecycle.failure;
    const sizeBytes = Math.min(SEGMENT_GROWTH * current.sizeBytes, segmentBytes);
    const segment = newSegment(current.number + 1, sizeBytes, standing.record.secret);
    const name = segmentName(segment.number);
    let made: OpenSegment;
    try {
      made = await this.write(segment, await retired.take(name));
    } catch (error) {
      const spare = isOutOfSpace(error) && (await reserve.forLog.take(name, SEGMENT_BYTES_MIN));
      if (!spare) throw error;
      made = await this.write(segment, spare);
    }
    await lifecycle.guard(() => directory.sync());
    await standing.update(() => ({ lastSegment: segment.number }));
    this.ready.push(made);
    this.preparing = undefined;
    reserve.growWith(SEGMENT_GROWTH * sizeBytes);
  }

  /** Nothing relies on the file yet, so after a shortage it is simply removed. */
  private async write(planned: Segment, spare: OpenSpareFile | undefined): Promise<OpenSegment> {
    const { directory } = this.parts;
    const name = segmentName(planned.number);
    if (!spare && (await freeBytesOf(directory)) < planned.sizeBytes) throw noSpace();
    const segment = spare ? { ...planned, recycled: true, sizeBytes: spare.sizeBytes } : planned;
    const file = spare?.file ?? (await directory.open(name, 'new'));
    try {
      await writeSegment(file, segment);
    } catch (error) {
      if (isShortage(error)) await file.close().finally(() => removeIfPresent(directory, name));
      throw error;
    }
    return { segment, file };
  }
}
