/**
 * A lock on a directory, made of Unix sockets in it. The kernel closes a socket when its process
 * dies, so a lock cannot go stale; and a socket is found by its file, so the path taken, process ids
 * and network namespaces play no part.
 *
 * A contender first shows a listening socket under a name never used before, and then tries all the
 * others. It wins if none answers. Of two contenders, the one that showed its socket later must
 * find the other's, so they never both win. If both lose, they try again after a random pause.
 *
 * A socket's file can be deleted. So on Linux the holder first takes an abstract socket, which has no
 * file but reaches only one network namespace; and everywhere it can ask if its file is still there.
 */

import { randomBytes, randomInt } from 'node:crypto';
import { once } from 'node:events';
import type { BigIntStats } from 'node:fs';
import {
  access,
  chmod,
  lstat,
  mkdtemp,
  open,
  readdir,
  rename,
  rm,
  stat,
  symlink,
} from 'node:fs/promises';
import { connect, createServer, type Server } from 'node:net';
import { join, resolve } from 'node:path';
import { setTimeout as pause } from 'node:timers/promises';
import { codeOf } from '../base/system-errors.js';

const ATTEMPTS_MAX = 20;
const PAUSE_MS_MAX = 40;
/** A socket's path is cut short at 103 bytes on macOS, and the name needs some of them. */
const DIRECTORY_PATH_BYTES_MAX = 70;
/** Versions of Node pad a shorter abstract address in different ways. */
const ABSTRACT_ADDRESS_BYTES = 108;
const HAS_ABSTRACT_SOCKETS = process.platform === 'linux';

type Release = () => Promise<void>;

export interface Lock {
  /** False once the path no longer leads to our socket: it was deleted, or the directory moved. */
  isInPlace(): Promise<boolean>;
  readonly release: Release;
}

export function isLockName(name: string): boolean {
  return /^lock-[0-9a-f]{16}(\.new)?$/.test(name);
}

/** Undefined if another holds the lock. */
export async function lockDirectory(path: string): Promise<Lock | undefined> {
  const releaseInode = HAS_ABSTRACT_SOCKETS ? await holdInode(path) : async (): Promise<void> => {};
  if (!releaseInode) return undefined;
  let lock: Lock | undefined;
  try {
    lock = await contend(path);
  } finally {
    if (!lock) await releaseInode();
  }
  if (!lock) return undefined;
  const { isInPlace, release } = lock;
  return { isInPlace, release: () => release().finally(releaseInode) };
}

/** Takes the directory's abstract socket. Undefined if another has it. */
async function holdInode(path: string): Promise<Release | undefined> {
  // While it is open, the number of a deleted directory cannot pass to a new one.
  const handle = await open(path, 'r');
  try {
    const server = await listen(abstractAddress(await handle.stat({ bigint: true })));
    return async () => {
      await new Promise((done) => server.close(done));
      await handle.close();
    };
  } catch (error) {
    await handle.close();
    if (codeOf(error) === 'EADDRINUSE') return undefined;
    throw error;
  }
}

function abstractAddress({ dev, ino }: BigIntStats): string {
  return `\0psmr-lock-${dev}-${ino}`.padEnd(ABSTRACT_ADDRESS_BYTES, '.');
}

async function listen(address: string): Promise<Server> {
  const server = createServer((socket) => socket.destroy()).unref();
  server.listen({ path: address, exclusive: true });
  await once(server, 'listening');
  // A failure to accept a rival's probe does not loosen the lock.
  return server.on('error', () => {});
}

function contend(path: string): Promise<Lock | undefined> {
  return withShortPath(path, async (shortPath) => {
    let earlier: string[] = [];
    for (let attempt = 0; attempt < ATTEMPTS_MAX; attempt++) {
      const name = `lock-${randomBytes(8).toString('hex')}`;
      const lock = await show(path, shortPath, name);
      if (!lock) continue;
      let rivals: string[] | undefined;
      try {
        rivals = await findRivals(shortPath, name);
      } finally {
        if (rivals?.length !== 0) await lock.release();
      }
      if (rivals.length === 0) return lock;
      // A contender changes its name with each attempt; only a holder keeps it.
      if (rivals.some((rival) => earlier.includes(rival))) break;
      earlier = rivals;
      await pause(randomInt(PAUSE_MS_MAX / 4, PAUSE_MS_MAX));
    }
    return undefined;
  });
}

export async function isDirectoryLocked(path: string): Promise<boolean> {
  const address = abstractAddress(await stat(path, { bigint: true }));
  if (HAS_ABSTRACT_SOCKETS && (await answers(address))) return true;
  return withShortPath(path, async (shortPath) => {
    for (const name of (await readdir(path)).filter(isLockName)) {
      if (await answers(join(shortPath, name))) return true;
    }
    return false;
  });
}

/**
 * A socket that is bound but not yet listening looks dead, and may be swept away. So it gets its
 * real name only when it listens. Undefined if it was swept before that.
 */
async function show(path: string, shortPath: string, name: string): Promise<Lock | undefined> {
  const server = await listen(join(shortPath, `${name}.new`));
  const shown = join(path, name);
  const release = async (): Promise<void> => {
    await rm(shown, { force: true }).catch(() => {});
    await new Promise((done) => server.close(done));
  };
  try {
    await chmod(`${shown}.new`, 0o600);
    await rename(`${shown}.new`, shown);
    const own = await lstat(shown, { bigint: true });
    return { isInPlace: () => leadsTo(shown, own), release };
  } catch (error) {
    await release();
    if (codeOf(error) === 'ENOENT') return undefined;
    throw error;
  }
}

async function leadsTo(path: string, file: BigIntStats): Promise<boolean> {
  try {
    const { dev, ino } = await lstat(path, { bigint: true });
    return dev === file.dev && ino === file.ino;
  } catch (error) {
    if (['ENOENT', 'ENOTDIR'].includes(codeOf(error) ?? '')) return false;
    throw error;
  }
}

/** Lists the other sockets that answer, and sweeps away those that do not. */
async function findRivals(shortPath: string, ownName: string): Promise<string[]> {
  const rivals: string[] = [];
  for (const name of await readdir(shortPath)) {
    if (!isLockName(name) || name === ownName) continue;
    const socketPath = join(shortPath, name);
    if (await answers(socketPath)) rivals.push(name);
    else await rm(socketPath, { force: true });
  }
  return rivals;
}

async function answers(socketPath: string): Promise<boolean> {
  const socket = connect(socketPath);
  try {
    await once(socket, 'connect');
    return true;
  } catch (error) {
    const code = codeOf(error) ?? '';
    if (['ECONNREFUSED', 'ENOENT', 'ENOTSOCK'].includes(code)) return false;
    // A paused holder's queue fills up, and a rival may withdraw while it is being tried.
    if (code === 'EAGAIN' || code === 'ECONNRESET') return true;
    throw error;
  } finally {
    socket.destroy();
  }
}

/** Lends `use` a path to the directory that is short enough for the address of a socket. */
async function withShortPath<Result>(
  path: string,
  use: (shortPath: string) => Promise<Result>,
): Promise<Result> {
  if (Buffer.byteLength(path) <= DIRECTORY_PATH_BYTES_MAX) return use(path);
  const handle = await open(path, 'r');
  let scratch: string | undefined;
  try {
    let shortPath = `/proc/self/fd/${handle.fd}`;
    if (!(await exists(shortPath))) {
      scratch = await mkdtemp('/tmp/psmr-');
      shortPath = join(scratch, 'data');
      await symlink(resolve(path), shortPath);
    }
    return await use(shortPath);
  } finally {
    await handle.close();
    if (scratch) await rm(scratch, { recursive: true, force: true });
  }
}

function exists(path: string): Promise<boolean> {
  return access(path).then(
    () => true,
    () => false,
  );
}
