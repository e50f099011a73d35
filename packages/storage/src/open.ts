import {
  type Entry,
  InputError,
  type Logger,
  nodeRuntime,
  type Runtime,
  silentLogger,
} from '@psmr/core';
import { damaged } from './base/errors.js';
import { Lifecycle } from './base/lifecycle.js';
import type { Directory, Disk } from './disk/disk.js';
import { nodeDisk } from './disk/node-disk.js';
import { type FileStorage, OpenStorage } from './file-storage.js';
import { holdsData, segmentName, snapshotName } from './format/names.js';
import { Appender } from './log/appender.js';
import { Log } from './log/log.js';
import { Seals } from './log/seals.js';
import { SEGMENT_BYTES_MIN } from './log/segment.js';
import { SEGMENT_GROWTH, SegmentSupply } from './log/segment-supply.js';
import { reopenTail } from './log/tail.js';
import { acquireDirectory, requireStanding } from './recovery/acquire.js';
import { checkDirectory, type Findings } from './recovery/check.js';
import { Snapshots } from './snapshots/snapshots.js';
import { Reclaimer } from './space/reclaimer.js';
import { Reserve } from './space/reserve.js';
import { RetiredSegments } from './space/retired-segments.js';
import type { FoundStanding } from './standing/record.js';
import { StandingFiles } from './standing/standing-files.js';

const MiB = 1024 * 1024;
const SEGMENT_BYTES_DEFAULT = 8 * MiB;
const SEGMENT_BYTES_MAX = 128 * MiB;

export interface OpenOptions {
  readonly disk?: Disk;
  readonly runtime?: Runtime;
  readonly logger?: Logger;
  /** The size that log segments grow to: 256 bytes to 128 MiB, and 8 MiB by default. */
  readonly segmentBytes?: number;
  /** Called after each group of appends has been written and synced. */
  readonly onSync?: (durationMs: number, bytes: number) => void;
}

/** Locks a data directory, checks all of it, cuts a torn tail, and makes what is left durable. */
export async function openStorage(path: string, options: OpenOptions = {}): Promise<FileStorage> {
  const { disk = nodeDisk, runtime = nodeRuntime, logger = silentLogger, onSync } = options;
  const segmentBytes = checkSegmentBytes(options.segmentBytes ?? SEGMENT_BYTES_DEFAULT);
  return acquireDirectory(disk, path, 'write', async (directory, names) => {
    const foundStanding = await requireStanding(directory, names, 'DAMAGED');
    const { found, entries } = await checkAndCollect(directory, names, foundStanding);
    if (found.problems[0] || !found.seals) throw damaged(path, found.problems[0]!);
    warn(found, logger);

    const lifecycle = new Lifecycle(path, logger);
    const reclaimer = new Reclaimer({ directory, runtime, logger, lifecycle });
    const reserve = new Reserve({ directory, runtime, lifecycle, segmentBytes });
    const retired = new RetiredSegments({ directory, runtime, lifecycle, reserve, segmentBytes });
    const standing = await StandingFiles.open(directory, foundStanding, lifecycle, (write) =>
      reclaimer.retry(write, { lastResort: reserve.forSnapshot }),
    );
    await removeLeftovers(directory, names, found);

    const [tail, ...ready] = await reopenTail(directory, found.log, found.seals.group);
    const lastGroup = found.log.nextGroup - 1;
    const seals = await Seals.open({ directory, runtime, lifecycle }, found.seals, lastGroup);
    const supply = new SegmentSupply(
      { directory, standing, lifecycle, reserve, retired, segmentBytes },
      ready,
    );
    const log = new Log(
      { directory, standing, lifecycle, reclaimer, retired, seals, supply, segmentBytes },
      found.log,
      tail!,
    );
    const appender = new Appender(
      { log, standing, runtime, lifecycle, reclaimer, onSync },
      found.log.lastSlot,
    );

    const latest = found.snapshot && {
      ...found.snapshot,
      file: await directory.open(snapshotName(found.snapshot.slot), 'write'),
      holders: 1,
    };
    const snapshots = new Snapshots(
      { directory, lifecycle, log, appender, reserve, retired },
      latest,
    );

    reclaimer.add(retired, snapshots, reserve.forLog);
    await reserve.open(
      Math.max(SEGMENT_GROWTH * found.log.tail.sizeBytes, latest?.sizeBytes ?? 0),
      () => reclaimer.stalled || snapshots.draftBytes > 0,
    );
    const { promised, repairing, snapshotSlot } = standing.record;
    const { commitIndex } = found.log;
    return new OpenStorage(
      { directory, standing, log, appender, snapshots, reclaimer, reserve, retired, lifecycle },
      { promised, repairing, snapshotSlot, entries, commitIndex },
    );
  });
}

/** A function of its own, so that no closure of the open storage keeps the entries alive. */
async function checkAndCollect(
  directory: Directory,
  names: readonly string[],
  standing: FoundStanding,
): Promise<{ found: Findings; entries: Entry[] }> {
  const entries: Entry[] = [];
  const onValue = (slot: number, entry: Entry): void => {
    entries[slot - standing.record.snapshotSlot - 1] = entry;
  };
  return { found: await checkDirectory(directory, names, standing, { onValue }), entries };
}

function checkSegmentBytes(bytes: number): number {
  if (Number.isInteger(bytes) && bytes >= SEGMENT_BYTES_MIN && bytes <= SEGMENT_BYTES_MAX) {
    return bytes;
  }
  throw new InputError(
    'BAD_OPTION',
    `segmentBytes is ${bytes}; give a whole number from ${SEGMENT_BYTES_MIN} to ${SEGMENT_BYTES_MAX}`,
  );
}

function warn({ warnings, log }: Findings, logger: Logger): void {
  for (const warning of warnings) logger.warn({}, warning);
  for (const { number, end, torn } of log.segments) {
    if (torn && number >= log.tail.number) {
      logger.warn({ file: segmentName(number), position: end }, 'cutting a torn write off the log');
    }
  }
}

/** Removes drafts, and files that a crash left on their way into or out of the manifest. */
async function removeLeftovers(
  directory: Directory,
  names: readonly string[],
  { log, snapshot }: Findings,
): Promise<void> {
  const needed = new Set(log.segments.map(({ number }) => segmentName(number)));
  if (snapshot) needed.add(snapshotName(snapshot.slot));
  for (const name of names) {
    if (holdsData(name) && !needed.has(name)) await directory.remove(name);
  }
}
