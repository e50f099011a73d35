/** The read-only half of recovery, which opening, inspecting and repairing share. */

import type { OnProgress } from '../base/progress.js';
import type { Directory } from '../disk/disk.js';
import { SEALS_NAME, snapshotName } from '../format/names.js';
import { LogReader, type OnValue } from '../log/log-reader.js';
import { type FoundSeals, readSeals } from '../log/seals.js';
import { type FoundSnapshot, verifySnapshot } from '../snapshots/snapshot-file.js';
import type { FoundStanding } from '../standing/record.js';

export interface Findings {
  readonly seals: FoundSeals | undefined;
  readonly snapshot: FoundSnapshot | undefined;
  readonly log: LogReader;
  /** Damage, which keeps the directory from opening. */
  readonly problems: readonly string[];
  /** Flaws that lose nothing. */
  readonly warnings: readonly string[];
}

/** Checks every checksum in the files that the standing names. */
export async function checkDirectory(
  directory: Directory,
  names: readonly string[],
  { record, unreadable }: FoundStanding,
  { onValue, onProgress }: { onValue?: OnValue; onProgress?: OnProgress | undefined },
): Promise<Findings> {
  const problems = record.settingAside > 0 ? ['a repair was interrupted'] : [];
  const warnings = unreadable.map((name) => `${name} is unreadable; the other copy serves`);

  const seals = names.includes(SEALS_NAME) ? await readSeals(directory) : undefined;
  if (!seals) problems.push(`${SEALS_NAME} is missing or unreadable`);
  else if (seals.unreadable > 0) warnings.push('a seal is unreadable; another serves');

  let snapshot: FoundSnapshot | undefined;
  const name = snapshotName(record.snapshotSlot);
  if (record.snapshotSlot > 0 && names.includes(name)) {
    snapshot = await verifySnapshot(directory, record.snapshotSlot, onProgress);
    if (snapshot.problem) problems.push(snapshot.problem);
  } else if (record.snapshotSlot > 0) problems.push(`${name} is missing`);

  const log = new LogReader(record, onValue);
  for await (const doneShare of log.scan(directory, names))
    onProgress?.('checking the log', doneShare);
  log.checkSeal(seals?.group ?? 0);
  return { seals, snapshot, log, problems: [...problems, ...log.problems], warnings };
}
