import type { Directory } from '../disk/disk.js';
import { segmentName } from '../format/names.js';
import type { Manifest } from '../standing/record.js';
import { createSeals } from './seals.js';
import { FIRST_SEGMENT_BYTES, newSegment, writeSegment } from './segment.js';

/** Makes the files of a log with nothing in it. The caller syncs the directory. */
export async function createEmptyLog(
  directory: Directory,
  number: number,
  secret: string,
): Promise<Manifest> {
  const file = await directory.open(segmentName(number), 'new');
  await writeSegment(file, newSegment(number, FIRST_SEGMENT_BYTES, secret));
  await file.close();
  await createSeals(directory);
  return { snapshotSlot: 0, firstSegment: number, lastSegment: number, firstGroup: 1 };
}
