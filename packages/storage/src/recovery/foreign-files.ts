import { join } from 'node:path';
import type { Directory } from '../disk/disk.js';
import { readFile } from '../disk/files.js';
import { isSegmentName } from '../format/names.js';
import { isForeignSegment, SEGMENT_HEADER_BYTES } from '../log/segment.js';
import type { FoundStanding } from '../standing/record.js';

/**
 * Says which file came from another directory, if one did. That is worse than damage: there is no
 * telling whose promises the standing holds, so not even a repair is safe.
 */
export async function findForeignFile(
  directory: Directory,
  names: readonly string[],
  { record, name: standingName, foreign }: FoundStanding,
): Promise<string | undefined> {
  const describe = (name: string): string =>
    `${name} and ${standingName} (replica ${record.identity.id}) come from different directories`;
  if (foreign) return describe(foreign);
  for (const name of names.filter(isSegmentName)) {
    const header = await readFile(directory, name, SEGMENT_HEADER_BYTES);
    if (header && isForeignSegment(header, record.secret, join(directory.path, name))) {
      return describe(name);
    }
  }
  return undefined;
}
