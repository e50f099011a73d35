import type { Runtime } from '@psmr/core';
import type { Directory, DiskFile } from './disk.js';
import { segmentName } from './names.js';
import { newSegment, type Segment, writeSegment } from './segment.js';
import type { StandingFiles } from './standing.js';
import { type Tasks, Turns } from './tasks.js';

const GROWTH = 4;
const RETIRED_MAX = 4;

export interface LogParts {
  readonly directory: Directory;
  readonly standing: StandingFiles;
  readonly runtime: Runtime;
  readonly tasks: Tasks;
  readonly segmentBytes: number;
}

export interface OpenSegment {
  readonly segment: Segment;
  readonly file: DiskFile;
}

/** Gets the next segment ready in the background, from a retired one if it can. */
export class SegmentSupply {
  private readonly parts: LogParts;
  /** Durable, in the manifest, and empty. One is added only when there is none. */
  private readonly ready: OpenSegment[];
  private readonly retired: Segment[] = [];
  private readonly removals = new Turns();
  private preparing: Promise<void> | undefined;

  constructor(parts: LogParts, ready: OpenSegment[]) {
    this.parts = parts;
    this.ready = ready;
  }

  /** The room in the segments that wait to be used. */
  get spareBytes(): number {
    const spare = [...this.ready.map(({ segment }) => segment), ...this.retired];
    return spare.reduce((total, { sizeBytes }) => total + sizeBytes, 0);
  }

  take(): OpenSegment | undefined {
    return this.ready.shift();
  }

  /** Sees to it that a segment will follow `current`. Returns the work, if there is any. */
  prepare(current: Segment): Promise<void> | undefined {
    if (this.ready.length > 0) return undefined;
    const { tasks } = this.parts;
    this.preparing ??= tasks.track(tasks.guard(() => this.make(current)));
    return this.preparing;
  }

  /** Takes over a segment that is no longer in the manifest. */
  retire(segment: Segment): void {
    const { directory, tasks, segmentBytes } = this.parts;
    const fits = segment.sizeBytes >= segmentBytes && segment.sizeBytes <= 2 * segmentBytes;
    if (fits && this.retired.length < RETIRED_MAX) this.retired.push(segment);
    else {
      // One at a time, so that removals never fill the thread pool that syncs need.
      const name = segmentName(segment.number);
      tasks.background(() => this.removals.take(() => directory.remove(name)));
    }
  }

  private async make(current: Segment): Promise<void> {
    const { directory, standing, segmentBytes } = this.parts;
    const number = current.number + 1;
    const { secret } = standing.record;
    let segment = newSegment(number, Math.min(GROWTH * current.sizeBytes, segmentBytes), secret);
    const old = this.retired.pop();
    if (old) {
      await directory.rename(segmentName(old.number), segmentName(number));
      segment = { ...segment, recycled: true, sizeBytes: old.sizeBytes };
    }
    const file = await writeSegment(directory, segment);
    await directory.sync();
    await standing.update(() => ({ lastSegment: number }));
    this.ready.push({ segment, file });
    this.preparing = undefined;
  }
}
