import type { Entry } from '@psmr/core';
import { damaged, explain } from '../base/errors.js';
import type { OnProgress } from '../base/progress.js';
import type { Directory, Disk } from '../disk/disk.js';
import { nodeDisk } from '../disk/node-disk.js';
import type { Fields } from '../format/envelope.js';
import { LogReader } from '../log/log-reader.js';
import { acquireDirectory, requireStanding } from '../recovery/acquire.js';
import { checkDirectory } from '../recovery/check.js';
import { readChunks } from '../snapshots/snapshot-file.js';
import type { Identity } from '../standing/identity.js';
import type { FoundStanding } from '../standing/record.js';

type Chunks = AsyncGenerator<Uint8Array, undefined>;

/** What a stopped replica holds. The snapshot and the log are read from disk as they are pulled. */
export interface Contents {
  readonly identity: Identity;
  readonly repairing: boolean;
  readonly metadata: Fields;
  /** The chunks of the snapshot; none if there is no snapshot. */
  snapshot(): Chunks;
  /** Checks the whole directory, then gives the value of each slot after the snapshot, in order. */
  values(): Chunks;
}

interface ReadOptions {
  readonly disk?: Disk;
  readonly onProgress?: OnProgress;
}

/** Lends out a stopped replica's data, with about one segment in memory at a time. It changes none. */
export async function readDirectory<Result>(
  path: string,
  use: (contents: Contents) => Promise<Result>,
  { disk = nodeDisk, onProgress }: ReadOptions = {},
): Promise<Result> {
  const acquired = await acquireDirectory(disk, path, 'hold', async (directory, names) => {
    return { directory, names, found: await requireStanding(directory, names, 'DAMAGED') };
  });
  const { directory, found } = acquired;
  const { identity, repairing, metadata = {}, snapshotSlot } = found.record;
  async function* explained(source: Chunks): Chunks {
    try {
      yield* source;
    } catch (error) {
      throw explain(path, error);
    }
  }
  return use({
    identity,
    repairing,
    metadata,
    snapshot: () => explained(readChunks(directory, snapshotSlot, onProgress)),
    values: () => explained(finalValues(acquired, onProgress)),
  }).finally(() => directory.close());
}

interface Acquired {
  readonly directory: Directory;
  readonly names: readonly string[];
  readonly found: FoundStanding;
}

/**
 * A slot may be accepted again, as after an election, and only its last value counts. So a first
 * pass counts the repeats, and the second holds values back only until a repeat has come.
 */
async function* finalValues(acquired: Acquired, onProgress: OnProgress | undefined): Chunks {
  const { directory, names, found } = acquired;
  const repeats = await countRepeats(acquired, onProgress);
  const heldBack = new Map<number, Uint8Array>();
  const onValue = (slot: number, { value }: Entry): void => {
    const left = repeats.get(slot);
    if (left) repeats.set(slot, left - 1);
    else heldBack.set(slot, value);
  };
  const log = new LogReader(found.record, onValue);
  let nextSlot = found.record.snapshotSlot + 1;
  for await (const doneShare of log.scan(directory, names)) {
    if (log.problems[0]) throw damaged(directory.path, log.problems[0]);
    for (let value = heldBack.get(nextSlot); value; value = heldBack.get(nextSlot)) {
      heldBack.delete(nextSlot++);
      yield value;
    }
    onProgress?.('replaying the log', doneShare);
  }
}

async function countRepeats(
  { directory, names, found }: Acquired,
  onProgress: OnProgress | undefined,
): Promise<Map<number, number>> {
  const repeats = new Map<number, number>();
  let lastSlot = 0;
  const onValue = (slot: number): void => {
    if (slot <= lastSlot) repeats.set(slot, (repeats.get(slot) ?? 0) + 1);
    else lastSlot = slot;
  };
  const { problems } = await checkDirectory(directory, names, found, { onValue, onProgress });
  if (problems[0]) throw damaged(directory.path, problems[0]);
  return repeats;
}
