// Makes a backup from one stopped replica's directory, for when a majority is lost for good.
//
// A copy of the directory becomes a cluster of one. Every value that the replica had accepted
// counts as chosen, since it may have been. The copy is then backed up like any cluster.

import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { rmSync } from 'node:fs';
import { mkdtemp, writeFile } from 'node:fs/promises';
import { type AddressInfo, createServer } from 'node:net';
import { join } from 'node:path';
import { writeBackup } from '@psmr/cli';
import { PsmrError, type SnapshotReader } from '@psmr/core';
import { type Backup, Client } from '@psmr/sdk';
import { type Identity, initDirectory, openStorage } from '@psmr/storage';
import { assemble } from './assemble.js';
import type { Settings } from './settings.js';

/** Later than any membership that the log may hold, so that the old members stay out. */
const ALONE_VERSION = 2 ** 48;
const REPLAY_MS_MAX = 6 * 3_600_000;
const SLOTS_PER_APPEND = 4;

type Options = Pick<Settings, 'maxMemory' | 'skipCall'> & { readonly data: string };

export async function salvage(file: string, options: Options): Promise<void> {
  // Unlike a death by signal, an exit removes the unfinished files.
  for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => process.exit(1));
  const { keys, digest } = await writeBackup(file, async () => {
    // The system's temporary directory is often in memory; the backup's has room for the state.
    const scratch = await mkdtemp(`${file}.scratch-`);
    process.once('exit', () => rmSync(scratch, { recursive: true, force: true }));
    return backUpCopy(scratch, options);
  });
  console.log(`saved ${keys} keys, digest ${digest}, in ${file}`);
  console.error('writes that never reached this replica are missing, even acknowledged ones');
}

/** The copy runs until the process ends. */
async function backUpCopy(scratch: string, { data, ...settings }: Options): Promise<Backup> {
  const address = await freeAddress();
  await copyAlone(data, join(scratch, 'data'), address);
  // Other users of this machine can reach the port.
  const secret = async (name: string): Promise<[path: string, text: string]> => {
    const text = randomBytes(24).toString('hex');
    await writeFile(join(scratch, name), text);
    return [join(scratch, name), text];
  };
  const [[peerSecretFile], [tokenFile], [adminTokenFile, token]] = await Promise.all([
    secret('peer-secret'),
    secret('token'),
    secret('admin-token'),
  ]);
  const { replica } = await assemble(join(scratch, 'data'), {
    ...settings,
    peerSecretFile,
    tokenFile,
    adminTokenFile,
    logLevel: 'error',
  });
  const client = new Client({ cluster: address, token, timeoutMs: REPLAY_MS_MAX });
  const stopped = replica.stopped.then((cause) => Promise.reject(cause));
  stopped.catch(() => client.destroy());
  return Promise.race([stopped, client.backup()]);
}

async function copyAlone(from: string, to: string, address: string): Promise<void> {
  const source = await openStorage(from);
  try {
    const { promised, repairing, snapshotSlot, entries } = source.recover();
    if (repairing) {
      const remedy = 'salvage another replica, or restore a backup';
      throw new PsmrError('REPAIRING', `${from} has not been refilled since its repair; ${remedy}`);
    }
    const { id, clusterName } = source.identity;
    const members = [{ id, address, voter: true }];
    const identity: Identity = {
      id,
      clusterName,
      membership: { version: ALONE_VERSION, members, removed: [] },
    };
    const reader = await source.openSnapshot();
    const snapshot = reader && { slot: reader.slot, chunks: chunksOf(reader) };
    await initDirectory(to, identity, snapshot && { snapshot });

    const copy = await openStorage(to);
    const acceptances = entries.map(({ ballot, value }, i) => ({
      ballot,
      firstSlot: snapshotSlot + 1 + i,
      values: [value],
    }));
    const appends = [
      copy.append({
        standing: { promised, repairing },
        acceptances: [],
        commitIndex: snapshotSlot,
      }),
    ];
    for (let at = 0; at < acceptances.length; at += SLOTS_PER_APPEND) {
      const some = acceptances.slice(at, at + SLOTS_PER_APPEND);
      appends.push(
        copy.append({ acceptances: some, commitIndex: snapshotSlot + at + some.length }),
      );
    }
    await Promise.all(appends).finally(() => copy.close());
  } finally {
    await source.close();
  }
}

async function* chunksOf(reader: SnapshotReader): AsyncGenerator<Uint8Array> {
  try {
    for (let chunk = await reader.read(); chunk; chunk = await reader.read()) yield chunk;
  } finally {
    await reader.close();
  }
}

async function freeAddress(): Promise<string> {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address() as AddressInfo;
  await once(server.close(), 'close');
  return `127.0.0.1:${port}`;
}
