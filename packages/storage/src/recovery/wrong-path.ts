import { dirname, join, resolve } from 'node:path';
import type { Disk } from '../disk/disk.js';
import { STANDING_NAMES } from '../format/names.js';

const CHILDREN_SEARCHED_MAX = 32;

async function holdsReplica(disk: Disk, path: string): Promise<boolean> {
  const directory = await disk.openDirectory(path).catch(() => undefined);
  const names = (await directory?.list().catch(() => undefined)) ?? [];
  await directory?.close();
  return STANDING_NAMES.some((name) => names.includes(name));
}

/** The data directories just above or below a path that is none itself. */
export async function replicasNear(
  disk: Disk,
  path: string,
  names: readonly string[],
): Promise<string[]> {
  const children = names.slice(0, CHILDREN_SEARCHED_MAX).map((name) => join(path, name));
  const found: string[] = [];
  for (const candidate of [dirname(resolve(path)), ...children]) {
    if (await holdsReplica(disk, candidate)) found.push(candidate);
  }
  return found;
}
