// Makes a backup from one stopped replica's directory, for when a majority is lost for good.
// Every value that the replica had accepted counts as chosen, since it may have been.

import { writeBackup } from '@psmr/cli';
import { PsmrError } from '@psmr/core';
import { KvStore } from '@psmr/kvstore';
import { type Replayed, replayLog } from '@psmr/smr';
import { type Contents, readDirectory } from '@psmr/storage';
import { progressPrinter, withProgress } from './progress.js';
import { callPositions, type Settings } from './settings.js';

interface Options extends Pick<Settings, 'maxMemory' | 'skipCall'> {
  readonly data: string;
  readonly acceptDiverged?: boolean;
}

export async function salvage(file: string, options: Options): Promise<void> {
  // Unlike a death by signal, an exit removes the unfinished file.
  for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => process.exit(1));
  const { keys, digest } = await writeBackup(file, () =>
    readDirectory(options.data, (contents) => replay(contents, options), {
      onProgress: progressPrinter(),
    }),
  );
  console.log(`saved ${keys} keys, digest ${digest}, in ${file}`);
  console.error('writes that never reached this replica are missing, even acknowledged ones');
}

async function replay(contents: Contents, options: Options): Promise<Replayed> {
  checkTrust(contents, options);
  const store = new KvStore({
    skipCalls: options.skipCall ? callPositions(options.skipCall) : [],
    maxMemoryBytes: options.maxMemory,
  });
  const replayed = await replayLog(store, contents.snapshot(), contents.values());
  const chunks = withProgress('writing the backup', replayed.chunks, store.sizeBytes);
  return { ...replayed, chunks };
}

function checkTrust({ repairing, metadata }: Contents, { data, acceptDiverged }: Options): void {
  if (repairing) {
    const remedy = 'salvage another replica, or restore a backup';
    throw new PsmrError('REPAIRING', `${data} has not been refilled since its repair; ${remedy}`);
  }
  if (metadata.diverged === undefined) return;
  const finding = `the replica in ${data} had diverged from its peers, so its state may be wrong`;
  if (!acceptDiverged) {
    const remedy = 'salvage another replica, or add --accept-diverged if this is the best there is';
    throw new PsmrError('DIVERGED', `${finding}; ${remedy}`);
  }
  console.error(finding);
}
