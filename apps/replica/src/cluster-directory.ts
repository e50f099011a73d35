import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { mkdir, readdir, writeFile } from 'node:fs/promises';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { UsageError } from '@psmr/cli';
import { PsmrError, parseAddress } from '@psmr/core';
import { initDirectory } from '@psmr/storage';
import { refuseNested } from './founding.js';
import type { Settings } from './settings.js';

export interface ClusterOptions extends Settings {
  readonly size?: number;
  readonly data?: string;
  readonly basePort?: number;
  readonly config?: string;
}

/** Makes the data directories if there are none, and returns their ids. */
export async function prepare(root: string, options: ClusterOptions): Promise<number[]> {
  await refuseNested(root);
  await mkdir(root, { recursive: true, mode: 0o700 });
  const names = await readdir(root);
  const existing = names.filter((name) => /^[1-9]\d*$/.test(name)).map(Number);
  const { size = Math.max(existing.length > 0 ? 1 : 3, ...existing), basePort = 7400 } = options;
  const ids = Array.from({ length: size }, (_, i) => i + 1);
  if (existing.length > 0) {
    // A replica that is made anew would have forgotten its promises.
    if (existing.length === size && ids.every((id) => existing.includes(id))) return ids;
    throw new PsmrError(
      'BAD_DIRECTORY',
      `${root} holds replicas ${existing.sort((a, b) => a - b).join(', ')}, not 1 to ${size}; ` +
        'run each with psmr-replica start, or choose another --data',
    );
  }
  if (names.includes('standing-a')) {
    throw new PsmrError(
      'BAD_DIRECTORY',
      `${root} is one replica's; run it with psmr-replica start`,
    );
  }
  if (basePort + size > 65_535) throw new UsageError('--base-port leaves too few ports; lower it');
  const members = ids.map((id) => ({ id, address: `127.0.0.1:${basePort + id}`, voter: true }));
  await checkFree(members.map((member) => member.address));
  const clusterName = `local-${randomBytes(4).toString('hex')}`;
  const membership = { version: 0, members, removed: [] };
  for (const id of ids) await initDirectory(join(root, `${id}`), { id, clusterName, membership });
  return ids;
}

/** Addresses are stored with the data, so a port in use must be found out before it is made. */
async function checkFree(addresses: string[]): Promise<void> {
  for (const address of addresses) {
    const server = createServer().listen(parseAddress(address));
    await once(server, 'listening').catch((error: NodeJS.ErrnoException) => {
      const cause = error.code === 'EADDRINUSE' ? 'it is in use' : error.message;
      const message = `cannot listen on ${address}: ${cause}; choose another --base-port`;
      throw new PsmrError('LISTEN_FAILED', message);
    });
    await once(server.close(), 'close');
  }
}

export function checkPorts(
  root: string,
  ids: number[],
  addresses: string[],
  { basePort }: ClusterOptions,
): void {
  const wanted = ids.map((id) => (basePort ?? 0) + id);
  if (basePort === undefined || addresses.every((at, i) => parseAddress(at).port === wanted[i]))
    return;
  throw new UsageError(
    `the cluster in ${root} lives at ${addresses.join(', ')}; leave out --base-port, or move each replica with psmr-replica readdress`,
  );
}

export async function provideAdminToken(
  root: string,
  options: ClusterOptions,
): Promise<string | undefined> {
  if (options.adminTokenFile || process.env.PSMR_ADMIN_TOKEN) return options.adminTokenFile;
  const path = join(root, 'admin-token');
  const token = `${randomBytes(24).toString('base64url')}\n`;
  await writeFile(path, token, { flag: 'wx', mode: 0o600 }).catch(
    (error: NodeJS.ErrnoException) => {
      if (error.code !== 'EEXIST') throw error;
    },
  );
  return path;
}
