import type { Lifecycle } from '../base/lifecycle.js';
import { ignoreShortage, noSpace } from '../base/system-errors.js';
import type { Directory, DiskFile } from '../disk/disk.js';
import { freeBytesOf, writeAll, writeAllNow } from '../disk/files.js';
import { segmentName } from '../format/names.js';
import type { Reclaimer } from '../space/reclaimer.js';
import type { RetiredSegments } from '../space/retired-segments.js';
import type { StandingFiles } from '../standing/standing-files.js';
import { type Group, GroupEncoder } from './group.js';
import type { LogReader } from './log-reader.js';
import type { Seals } from './seals.js';
import { type OpenSegment, SEGMENT_HEADER_BYTES, type Segment } from './segment.js';
import type { SegmentSupply } from './segment-supply.js';
import { wipeTail } from './tail.js';

/** While the next segment is not ready the present one grows, up to this many times its full size. */
const OVERRUN_MAX = 4;

interface LogParts {
  readonly directory: Directory;
  readonly standing: Pick<StandingFiles, 'update'>;
  readonly lifecycle: Lifecycle;
  readonly reclaimer: Pick<Reclaimer, 'retry'>;
  readonly retired: Pick<RetiredSegments, 'add' | 'reclaimableBytes' | 'settled'>;
  readonly seals: Seals;
  readonly supply: SegmentSupply;
  readonly segmentBytes: number;
}

/** The writing end of the log: one group at a time, into a chain of segments. */
export class Log {
  private readonly parts: LogParts;
  private readonly encoder = new GroupEncoder();
  /** The segments before the one being written, oldest first. */
  private readonly full: Segment[];
  private segment: Segment;
  private file: DiskFile;
  private nextGroup: number;
  private writing = false;
  /** Part of a group may lie at the end of the segment. */
  private begun = false;

  /** Goes on from the log that a start has `found`, in the open segment where that ends. */
  constructor(parts: LogParts, found: LogReader, { segment, file }: OpenSegment) {
    this.parts = parts;
    this.full = found.segments.filter(({ number }) => number < segment.number);
    this.segment = segment;
    this.file = file;
    this.nextGroup = found.nextGroup;
  }

  /** What the log can take without asking the file system for more. */
  get spareBytes(): number {
    const { segment } = this;
    const { supply, retired } = this.parts;
    return segment.sizeBytes - segment.end + supply.readyBytes + retired.reclaimableBytes;
  }

  /** Resolves when no segment is on its way in or out. */
  async settled(): Promise<void> {
    await Promise.all([this.parts.supply.settled(), this.parts.retired.settled()]);
  }

  /** Resolves when the group is synced and sealed. It waits for room. Calls must not overlap. */
  async write(group: Group): Promise<void> {
    const { reclaimer, lifecycle, seals, supply } = this.parts;
    this.writing = true;
    try {
      if (this.isFullFor(group)) await this.moveOn(group);
      const putting = this.put(group);
      if (putting) await putting;
    } catch (error) {
      ignoreShortage(error);
      const neededBytes = (): number => this.growthFor(group);
      await reclaimer.retry(() => this.putAgain(group), { neededBytes });
    }
    const { segment, file } = this;
    this.begun = false;
    segment.end += group.sizeBytes;
    segment.sizeBytes = Math.max(segment.sizeBytes, segment.end);
    for (const { firstSlot, values } of group.acceptances) {
      segment.slotMax = Math.max(segment.slotMax, firstSlot + values.length - 1);
    }
    await file.sync();
    const number = this.nextGroup++;
    try {
      seals.vouchFor(number);
    } catch (error) {
      // A file system that copies on write needs room even to overwrite.
      ignoreShortage(error);
      await reclaimer.retry(() => seals.vouchFor(number));
    }
    this.writing = false;
    if (2 * segment.end > this.roomBytes && !lifecycle.closing) supply.prepare(segment);
  }

  /** Records the snapshot and drops the segments that it covers, at one stroke. One call at a time. */
  async compact(snapshotSlot: number): Promise<void> {
    const { standing, retired, lifecycle } = this.parts;
    await this.leaveOverrunSegment(snapshotSlot);
    const needed = this.full.findIndex(({ slotMax }) => slotMax > snapshotSlot);
    const covered = needed < 0 ? this.full.length : needed;
    const { number: firstSegment, firstGroup } = this.full[covered] ?? this.segment;
    await standing.update(() => ({ snapshotSlot, firstSegment, firstGroup }));
    for (const { number, sizeBytes } of this.full.splice(0, covered)) {
      lifecycle.background(() => retired.add({ name: segmentName(number), sizeBytes }));
    }
  }

  close(): Promise<void> {
    return this.parts.seals.close();
  }

  private get roomBytes(): number {
    return Math.min(this.segment.sizeBytes, this.parts.segmentBytes);
  }

  private isFullFor(group: Group): boolean {
    return this.segment.end + group.sizeBytes > this.roomBytes;
  }

  /** How far the file must grow to hold the group. */
  private growthFor(group: Group): number {
    return Math.max(0, this.segment.end + group.sizeBytes - this.segment.sizeBytes);
  }

  /** Goes to the next segment if it is ready, and waits for it if the present one may grow no more. */
  private async moveOn(group: Group): Promise<void> {
    if (this.segment.end > OVERRUN_MAX * this.parts.segmentBytes) {
      const preparing = this.parts.supply.prepare(this.segment);
      await (this.growthFor(group) > 0 ? preparing : preparing?.catch(ignoreShortage));
    }
    this.rollOver();
  }

  /** Writes the group, unsynced. A small one is written at once, and nothing is returned. */
  private put(group: Group): Promise<void> | undefined {
    const { segment, file } = this;
    const pieces = this.encoder.encode(group, segment.mark, this.nextGroup, segment.end);
    this.begun = true;
    if (pieces.length > 1) return writeAll(file, pieces, segment.end);
    writeAllNow(file, pieces[0]!, segment.end);
    return undefined;
  }

  private async putAgain(group: Group): Promise<void> {
    if (this.begun) await this.takeBack();
    // A segment that is still empty has as much room as the next would have.
    if (this.isFullFor(group) && this.segment.end > SEGMENT_HEADER_BYTES) {
      if (group.sizeBytes < this.parts.segmentBytes) {
        await this.parts.supply.prepare(this.segment)?.catch(ignoreShortage);
      }
      await this.moveOn(group);
    }
    if ((await freeBytesOf(this.parts.directory)) < this.growthFor(group)) throw noSpace();
    await this.put(group);
  }

  /** Undoes part of a write. The group may go to the next segment, and must never be found in both. */
  private async takeBack(): Promise<void> {
    const { segment, file } = this;
    await file.truncate?.(segment.sizeBytes);
    segment.sizeBytes = await file.size();
    await wipeTail(file, segment);
    await this.parts.lifecycle.guard(() => file.sync());
    this.begun = false;
  }

  /** The next write would leave it too, but none may come, and until then it cannot be dropped. */
  private async leaveOverrunSegment(snapshotSlot: number): Promise<void> {
    const { segment } = this;
    const idleAndCovered = (): boolean =>
      !this.writing && this.segment === segment && segment.slotMax <= snapshotSlot;
    if (segment.end <= this.parts.segmentBytes || !idleAndCovered()) return;
    await this.parts.supply.prepare(segment)?.catch(ignoreShortage);
    if (idleAndCovered()) this.rollOver();
  }

  private rollOver(): void {
    const next = this.parts.supply.take();
    if (!next) return;
    const { file } = this;
    this.parts.lifecycle.track(file.close());
    this.full.push(this.segment);
    this.segment = next.segment;
    this.segment.firstGroup = this.nextGroup;
    this.file = next.file;
  }
}
