import { ignoreShortage, noSpace } from '../base/errors.js';
import type { DiskFile } from '../disk/disk.js';
import { freeBytesOf, writeAll, writeAllNow, writeZeros } from '../disk/files.js';
import { segmentName } from '../format/names.js';
import { GROUP_HEADER_BYTES, type Group, GroupEncoder } from './group.js';
import type { LogReader } from './log-reader.js';
import { type FoundSeals, Seals } from './seals.js';
import { SEGMENT_HEADER_BYTES, type Segment } from './segment.js';
import { type LogParts, type OpenSegment, SegmentSupply } from './segment-supply.js';

/** While the next segment is not ready the present one grows, up to this many times its full size. */
const OVERRUN_MAX = 4;

/** Zeroes the place of the segment's next header, and what follows it up to `dirtyEnd`. */
function wipeTail(file: DiskFile, { end, sizeBytes }: Segment, dirtyEnd = 0): Promise<void> {
  const headerEnd = Math.min(end + GROUP_HEADER_BYTES, sizeBytes);
  return writeZeros(file, end, Math.max(headerEnd, dirtyEnd));
}

/** The writing end of the log: one group at a time, into a chain of segments. */
export class Log {
  private readonly parts: LogParts;
  private readonly seals: Seals;
  private readonly supply: SegmentSupply;
  private readonly encoder = new GroupEncoder();
  /** The segments before the one being written, oldest first. */
  private readonly full: Segment[];
  private segment: Segment;
  private file: DiskFile;
  private nextGroup: number;
  private writing = false;
  /** Part of a group may lie at the end of the segment. */
  private begun = false;

  private constructor(parts: LogParts, found: LogReader, opened: OpenSegment[], seals: Seals) {
    const { segment, file } = opened[0]!;
    this.parts = parts;
    this.seals = seals;
    this.supply = new SegmentSupply(parts, opened.slice(1));
    this.full = found.segments.filter(({ number }) => number < segment.number);
    this.segment = segment;
    this.file = file;
    this.nextGroup = found.nextGroup;
  }

  /** Makes what was found durable, and wipes out whatever lies after it. */
  static async open(parts: LogParts, found: LogReader, foundSeals: FoundSeals): Promise<Log> {
    const { tail, lastGroup, nextGroup } = found;
    const opened: OpenSegment[] = [];
    for (const segment of found.segments.slice(found.segments.indexOf(tail))) {
      const file = await parts.directory.open(segmentName(segment.number), 'write');
      // A sync alone would not do: after one that failed, the cache may differ from the disk and
      // yet be marked clean. For the same reason the next header is wiped even if it reads as zeros.
      if (segment === tail && lastGroup && foundSeals.group < nextGroup - 1) {
        await writeAll(file, [lastGroup.bytes], lastGroup.position);
      }
      await wipeTail(file, segment, segment.dirtyEnd);
      await file.sync();
      opened.push({ segment, file });
    }
    const seals = await Seals.open(parts, foundSeals, nextGroup - 1);
    return new Log(parts, found, opened, seals);
  }

  /** What the log can take without asking the file system for more. */
  get spareBytes(): number {
    const { segment, supply, parts } = this;
    return segment.sizeBytes - segment.end + supply.readyBytes + parts.retired.reclaimableBytes;
  }

  /** Resolves when no segment is on its way in or out. */
  async settled(): Promise<void> {
    await Promise.all([this.supply.settled(), this.parts.retired.settled()]);
  }

  /** Resolves when the group is synced and sealed. It waits for room. Calls must not overlap. */
  async write(group: Group): Promise<void> {
    const { reclaimer, tasks } = this.parts;
    this.writing = true;
    try {
      if (this.isFullFor(group)) await this.moveOn(group);
      const putting = this.put(group);
      if (putting) await putting;
    } catch (error) {
      ignoreShortage(error);
      const neededBytes = (): number => this.growthFor(group);
      await reclaimer.persist(() => this.putAgain(group), { neededBytes });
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
      this.seals.vouchFor(number);
    } catch (error) {
      // A file system that copies on write needs room even to overwrite.
      ignoreShortage(error);
      await reclaimer.persist(() => this.seals.vouchFor(number));
    }
    this.writing = false;
    if (2 * segment.end > this.roomBytes && !tasks.closing) this.supply.prepare(segment);
  }

  /** Records the snapshot and drops the segments that it covers, at one stroke. One call at a time. */
  async compact(snapshotSlot: number): Promise<void> {
    const { standing, retired, tasks } = this.parts;
    await this.leaveOverrunSegment(snapshotSlot);
    const needed = this.full.findIndex(({ slotMax }) => slotMax > snapshotSlot);
    const covered = needed < 0 ? this.full.length : needed;
    const { number: firstSegment, firstGroup } = this.full[covered] ?? this.segment;
    await standing.update(() => ({ snapshotSlot, firstSegment, firstGroup }));
    for (const { number, sizeBytes } of this.full.splice(0, covered)) {
      tasks.background(() => retired.add({ name: segmentName(number), sizeBytes }));
    }
  }

  close(): Promise<void> {
    return this.seals.close();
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
      const preparing = this.supply.prepare(this.segment);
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
        await this.supply.prepare(this.segment)?.catch(ignoreShortage);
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
    await this.parts.tasks.guard(() => file.sync());
    this.begun = false;
  }

  /** The next write would leave it too, but none may come, and until then it cannot be dropped. */
  private async leaveOverrunSegment(snapshotSlot: number): Promise<void> {
    const { segment } = this;
    const idleAndCovered = (): boolean =>
      !this.writing && this.segment === segment && segment.slotMax <= snapshotSlot;
    if (segment.end <= this.parts.segmentBytes || !idleAndCovered()) return;
    await this.supply.prepare(segment)?.catch(ignoreShortage);
    if (idleAndCovered()) this.rollOver();
  }

  private rollOver(): void {
    const next = this.supply.take();
    if (!next) return;
    const { file } = this;
    this.parts.tasks.track(file.close());
    this.full.push(this.segment);
    this.segment = next.segment;
    this.segment.firstGroup = this.nextGroup;
    this.file = next.file;
  }
}
