import { stat } from 'node:fs/promises';
import { printable, readBackup } from '@psmr/cli';
import type { SnapshotCheck } from '@psmr/core';
import { KvStore } from '@psmr/kvstore';
import { checkedBackup, restoredSnapshot } from '@psmr/smr';
import { initDirectory } from '@psmr/storage';
import { type Founding, identityOf, refuseNested } from './founding.js';
import { withProgress } from './progress.js';
import type { Settings } from './settings.js';

/** The first chunk of a key-value store's snapshot has this name within its first bytes. */
const STORE_FORMAT = 'psmr-kvstore';
const STORE_FORMAT_BYTES_MAX = 32;

export async function restore(
  file: string,
  options: Founding & Pick<Settings, 'maxMemory'>,
): Promise<void> {
  const identity = identityOf(options);
  await refuseNested(options.data);
  await readBackup(file, async (backup) => {
    const { slot, keys, digest } = backup;
    const checked = checkedBackup(backup, new TolerantStore({ maxMemoryBytes: options.maxMemory }));
    const chunks = withProgress('restoring the backup', checked, (await stat(file)).size);
    await initDirectory(options.data, identity, { snapshot: restoredSnapshot({ slot, chunks }) });
    console.log(
      `restored ${keys} keys, digest ${printable(digest)}, as replica ${options.id} in ${options.data}`,
    );
  });
}

/** A program with a state machine of its own may restore its backups too; only it can check them. */
class TolerantStore extends KvStore {
  override checkSnapshot(): SnapshotCheck {
    const check = super.checkSnapshot();
    let foreign: boolean | undefined;
    return {
      add(chunk) {
        foreign ??= !Buffer.from(chunk.subarray(0, STORE_FORMAT_BYTES_MAX)).includes(STORE_FORMAT);
        if (!foreign) check.add(chunk);
      },
      finish() {
        if (!foreign) check.finish();
        else console.error('this backup is of another state machine; psmr-replica cannot start it');
      },
    };
  }
}
