import type { DiskFile } from './disk.js';
import { writeAll, writeAllNow, writeZeros } from './files.js';
import { GROUP_HEADER_BYTES, type Group, GroupEncoder } from './group.js';
import type { LogReader } from './log-reader.js';
import { segmentName } from './names.js';
import { type FoundSeals, Seals } from './seals.js';
import type { Segment } from './segment.js';
import { type LogParts, type OpenSegment, SegmentSupply } from './segment-supply.js';

/** While the next segment is not ready the present one grows, up to this many times its full size. */
const OVERRUN_MAX = 4;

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
      const headerEnd = Math.min(segment.end + GROUP_HEADER_BYTES, segment.sizeBytes);
      await writeZeros(file, segment.end, Math.max(headerEnd, segment.dirtyEnd));
      await file.sync();
      opened.push({ segment, file });
    }
    const seals = await Seals.open(parts, foundSeals, nextGroup - 1);
    return new Log(parts, found, opened, seals);
  }

  /** What the log can take without asking the file system for more. */
  get spareBytes(): number {
    return this.segment.sizeBytes - this.segment.end + this.supply.spareBytes;
  }

  /** Resolves when the group is synced and sealed. Calls must not overlap. */
  async write(group: Group): Promise<void> {
    if (this.segment.end + group.sizeBytes > this.roomBytes) {
      if (this.segment.end > OVERRUN_MAX * this.parts.segmentBytes) {
        await this.supply.prepare(this.segment);
      }
      this.rollOver();
    }
    const { segment, file } = this;
    const position = segment.end;
    const pieces = this.encoder.encode(group, segment.mark, this.nextGroup, position);
    segment.end += group.sizeBytes;
    segment.sizeBytes = Math.max(segment.sizeBytes, segment.end);
    for (const { firstSlot, values } of group.acceptances) {
      segment.slotMax = Math.max(segment.slotMax, firstSlot + values.length - 1);
    }
    if (pieces.length === 1) writeAllNow(file, pieces[0]!, position);
    else await writeAll(file, pieces, position);
    await file.sync();
    this.seals.vouchFor(this.nextGroup++);
    if (2 * segment.end > this.roomBytes && !this.parts.tasks.closing) {
      this.supply.prepare(segment);
    }
  }

  /** Records the snapshot and drops the segments that it covers, at one stroke. One call at a time. */
  async compact(snapshotSlot: number): Promise<void> {
    const needed = this.full.findIndex(({ slotMax }) => slotMax > snapshotSlot);
    const covered = needed < 0 ? this.full.length : needed;
    const { number: firstSegment, firstGroup } = this.full[covered] ?? this.segment;
    await this.parts.standing.update(() => ({ snapshotSlot, firstSegment, firstGroup }));
    for (const segment of this.full.splice(0, covered)) this.supply.retire(segment);
  }

  close(): Promise<void> {
    return this.seals.close();
  }

  private get roomBytes(): number {
    return Math.min(this.segment.sizeBytes, this.parts.segmentBytes);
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
