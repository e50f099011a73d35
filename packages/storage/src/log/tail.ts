import type { Directory, DiskFile } from '../disk/disk.js';
import { writeAll, writeZeros } from '../disk/files.js';
import { segmentName } from '../format/names.js';
import { GROUP_HEADER_BYTES } from './group.js';
import type { LogReader } from './log-reader.js';
import type { OpenSegment, Segment } from './segment.js';

/** Zeroes the bytes where the segment's next header will go, and what follows them up to `dirtyEnd`. */
export function wipeTail(file: DiskFile, { end, sizeBytes }: Segment, dirtyEnd = 0): Promise<void> {
  const headerEnd = Math.min(end + GROUP_HEADER_BYTES, sizeBytes);
  return writeZeros(file, end, Math.max(headerEnd, dirtyEnd));
}

/**
 * Makes the log that a start has read durable, and wipes out whatever lies after it. Returns the
 * segment in which it ends, and then the empty ones that follow.
 */
export async function reopenTail(
  directory: Directory,
  { segments, tail, lastGroup, nextGroup }: LogReader,
  sealedGroup: number,
): Promise<OpenSegment[]> {
  const opened: OpenSegment[] = [];
  for (const segment of segments.slice(segments.indexOf(tail))) {
    const file = await directory.open(segmentName(segment.number), 'write');
    // A sync alone would not do: after one that failed, the cache may differ from the disk and
    // yet be marked clean. For the same reason the next header is wiped even if it reads as zeros.
    if (segment === tail && lastGroup && sealedGroup < nextGroup - 1) {
      await writeAll(file, [lastGroup.bytes], lastGroup.position);
    }
    await wipeTail(file, segment, segment.dirtyEnd);
    await file.sync();
    opened.push({ segment, file });
  }
  return opened;
}
