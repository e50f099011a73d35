/**
 * Reads the log without changing it, and tells a torn tail from damage.
 *
 * Groups are numbered without a gap, across segments, and one is written only after the one before
 * it was synced. So at most one group can be torn, and a group that cannot be read is damaged
 * exactly if something vouches for it: the header of a later group, or a seal.
 */

import type { Entry } from '@psmr/core';
import type { Directory } from '../disk/disk.js';
import { lengthBeforeZeros, readFile } from '../disk/files.js';
import { segmentName } from '../format/names.js';
import type { Manifest } from '../standing/record.js';
import { checkedBody, decodeBody, decodeHeader, type GroupBody } from './group.js';
import { decodeSegmentHeader, SEGMENT_HEADER_BYTES, type Segment } from './segment.js';

/** More than the log ever puts in one file. */
const SEGMENT_FILE_BYTES_MAX = 2 ** 31 - 1;

export interface FoundSegment extends Segment {
  groups: number;
  /** Where the last byte that is not zero ends. */
  readonly dirtyEnd: number;
  /** A write was begun at `end`. */
  torn: boolean;
}

/** Gets each acceptance after the snapshot, in the log's order. The value is a view of its whole segment. */
export type OnValue = (slot: number, entry: Entry) => void;

export class LogReader {
  readonly segments: FoundSegment[] = [];
  readonly problems: string[] = [];
  lastSlot: number;
  /** The ballot of the last slot; 0 if the snapshot covers that. */
  lastBallot = 0;
  commitIndex: number;
  nextGroup: number;
  /** The last group that was read, as it lies in its segment. */
  lastGroup: { readonly position: number; readonly bytes: Uint8Array } | undefined;
  private readonly manifest: Manifest;
  private readonly onValue: OnValue | undefined;

  constructor(manifest: Manifest, onValue: OnValue | undefined) {
    this.manifest = manifest;
    this.onValue = onValue;
    this.lastSlot = manifest.snapshotSlot;
    this.commitIndex = manifest.snapshotSlot;
    this.nextGroup = manifest.firstGroup;
  }

  /** Reads one segment at a time, and after each yields the share of them that is done. */
  async *scan(directory: Directory, names: readonly string[]): AsyncGenerator<number> {
    const { firstSegment, lastSegment } = this.manifest;
    const present = new Set(names);
    for (let number = firstSegment; number <= lastSegment; number++) {
      const name = segmentName(number);
      if (present.has(name)) {
        const bytes = await readFile(directory, name, SEGMENT_FILE_BYTES_MAX);
        if (bytes) this.readSegment(number, bytes, directory.path);
        else this.problems.push(`${name} cannot be read from the disk`);
      } else {
        this.problems.push(`${name} is missing`);
        if (this.problems.length > names.length) break;
      }
      yield (number - firstSegment + 1) / (lastSegment - firstSegment + 1);
    }
  }

  /** Called after the scan, with the last group that a seal vouches for. */
  checkSeal(sealedGroup: number): void {
    if (this.problems.length > 0 || sealedGroup < this.nextGroup) return;
    const { number, end } = this.tail;
    this.problems.push(
      `the log is readable to byte ${end} of ${segmentName(number)}, group ${this.nextGroup - 1}, but was synced through group ${sealedGroup}`,
    );
  }

  /** The segment in which the log ends. Those after it are prepared and empty. */
  get tail(): FoundSegment {
    return this.segments.findLast(({ groups }) => groups > 0) ?? this.segments[0]!;
  }

  private readSegment(number: number, bytes: Uint8Array, directoryPath: string): void {
    const header = decodeSegmentHeader(bytes, number, directoryPath);
    if (!header) {
      this.problems.push(`${segmentName(number)} has a bad header`);
      return;
    }
    const segment: FoundSegment = {
      ...header,
      sizeBytes: bytes.length,
      end: SEGMENT_HEADER_BYTES,
      firstGroup: this.nextGroup,
      slotMax: 0,
      groups: 0,
      dirtyEnd: lengthBeforeZeros(bytes),
      torn: false,
    };
    this.segments.push(segment);
    const problem = this.readGroups(segment, bytes) ?? this.checkRest(segment, bytes);
    if (problem) this.problems.push(`${segmentName(number)} ${problem} at byte ${segment.end}`);
  }

  private readGroups(segment: FoundSegment, bytes: Uint8Array): string | undefined {
    for (;;) {
      const position = segment.end;
      const header = decodeHeader(bytes, segment.mark, position);
      const checked = header && checkedBody(bytes, position, header);
      if (!checked) return undefined;
      const body = decodeBody(checked);
      if (!body) return 'has a malformed group';
      // Past the first problem only the checksums mean anything, and they are still checked.
      if (this.problems.length === 0) {
        if (header.number !== this.nextGroup) {
          return `has group ${header.number} where group ${this.nextGroup} should be,`;
        }
        if (!this.apply(body, segment)) return 'leaves a gap in the slots';
      }
      this.nextGroup = header.number + 1;
      this.lastGroup = { position, bytes: bytes.subarray(position, header.end) };
      segment.end = header.end;
      segment.groups++;
    }
  }

  /** Looks past the segment's last readable group for the header of one that vouches for more. */
  private checkRest(segment: FoundSegment, bytes: Uint8Array): string | undefined {
    const { mark, end } = segment;
    const searched = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
    const first = searched.indexOf(mark, end);
    segment.torn = segment.recycled ? first === end : segment.dirtyEnd > end;
    for (let at = first; at >= 0; at = searched.indexOf(mark, at + 1)) {
      const header = decodeHeader(bytes, mark, at);
      if (header && (at > end || header.number !== this.nextGroup)) {
        return 'has lost synced data';
      }
    }
    return undefined;
  }

  private apply({ acceptances, commitIndex }: GroupBody, segment: Segment): boolean {
    const { snapshotSlot } = this.manifest;
    for (const { ballot, firstSlot, values } of acceptances) {
      if (firstSlot > this.lastSlot + 1) return false;
      let slot = firstSlot;
      for (const value of values) {
        if (slot > snapshotSlot) this.onValue?.(slot, { ballot, value });
        slot++;
      }
      if (values.length > 0 && slot > Math.max(this.lastSlot, snapshotSlot + 1)) {
        this.lastSlot = slot - 1;
        this.lastBallot = ballot;
      }
      segment.slotMax = Math.max(segment.slotMax, slot - 1);
    }
    this.commitIndex = Math.max(this.commitIndex, Math.min(commitIndex, this.lastSlot));
    return true;
  }
}
