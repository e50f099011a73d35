import type { Standing } from '@psmr/core';
import { mixed } from '../base/errors.js';
import type { OnProgress } from '../base/progress.js';
import type { Directory, Disk } from '../disk/disk.js';
import { nodeDisk } from '../disk/node-disk.js';
import type { Fields } from '../format/envelope.js';
import { segmentName, snapshotName } from '../format/names.js';
import { acquireDirectory } from '../recovery/acquire.js';
import { checkDirectory } from '../recovery/check.js';
import { findForeignFile } from '../recovery/foreign-files.js';
import type { Identity } from '../standing/identity.js';
import { readStanding } from '../standing/record.js';

/** Plain data, fit for JSON. Without a `standing`, nothing else can be known or repaired. */
export interface Report {
  readonly identity?: Identity;
  readonly incarnation?: string;
  readonly standing?: Standing;
  /** What the replica has noted about itself, such as `diverged` or new `addresses`. */
  readonly metadata?: Fields;
  /** The ids of the replicas that this one has ever talked to. */
  readonly peers?: readonly number[];
  readonly snapshot?: { file: string; slot: number; chunks: number; sizeBytes: number };
  readonly segments: { file: string; sizeBytes: number; usedBytes: number; groups: number }[];
  /**
   * The readable entries after the snapshot, and the ballot of the last one. If there are none,
   * `last` is less than `first` and `lastBallot` is 0.
   */
  readonly slots?: { first: number; last: number; lastBallot: number; commitIndex: number };
  /** A write that was never acknowledged, which the next start cuts off. */
  readonly tornTail?: { file: string; position: number };
  /** Damage. The directory opens exactly if there is none. */
  readonly problems: readonly string[];
  /** Flaws that lose nothing. */
  readonly warnings: readonly string[];
}

/** Checks every checksum of a directory that is not in use, and changes nothing. */
export function inspectDirectory(
  path: string,
  { disk = nodeDisk, onProgress }: { readonly disk?: Disk; readonly onProgress?: OnProgress } = {},
): Promise<Report> {
  return acquireDirectory(disk, path, 'read', async (directory, names) => {
    const report = await reportOn(directory, names, onProgress);
    await directory.close();
    return report;
  });
}

async function reportOn(
  directory: Directory,
  names: readonly string[],
  onProgress: OnProgress | undefined,
): Promise<Report> {
  const found = await readStanding(directory, names);
  if (!found) {
    return { segments: [], problems: ['both copies of the standing are lost'], warnings: [] };
  }
  const { identity, incarnation, promised, repairing, snapshotSlot, metadata } = found.record;
  const foreign = await findForeignFile(directory, names, found);
  const { snapshot, log, problems, warnings } = await checkDirectory(directory, names, found, {
    onProgress,
  });
  const torn =
    log.problems.length === 0 &&
    log.segments.find((segment) => segment.torn && segment.number >= log.tail.number);
  return {
    identity,
    incarnation,
    standing: { promised, repairing },
    ...(metadata && { metadata }),
    peers: found.record.peers.map(([id]) => id),
    ...(snapshot && {
      snapshot: {
        file: snapshotName(snapshot.slot),
        slot: snapshot.slot,
        chunks: snapshot.chunks,
        sizeBytes: snapshot.sizeBytes,
      },
    }),
    segments: log.segments.map(({ number, sizeBytes, end, groups }) => ({
      file: segmentName(number),
      sizeBytes,
      usedBytes: end,
      groups,
    })),
    slots: {
      first: snapshotSlot + 1,
      last: log.lastSlot,
      lastBallot: log.lastBallot,
      commitIndex: log.commitIndex,
    },
    ...(torn && { tornTail: { file: segmentName(torn.number), position: torn.end } }),
    problems: foreign ? [mixed(directory.path, foreign).message, ...problems] : problems,
    warnings,
  };
}
