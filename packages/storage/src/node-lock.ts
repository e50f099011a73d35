/**
 * A lock on a directory, made of Unix sockets in it. The kernel closes a socket when its process
 * dies, so a lock cannot go stale; and a socket is found by its file, so the path taken, process ids
 * and network namespaces play no part.
 *
 * A contender first shows a listening socket under a name never used before, and then tries all the
 * others. It wins if none answers. Of two contenders, the one that showed its socket later must
 * find the other's, so they never both win. If both lose, they try again after a random pause.
 */

import { randomBytes, randomInt } from 'node:crypto';
import { once } from 'node:events';
import { access, chmod, mkdtemp, open, readdir, rename, rm, symlink } from 'node:fs/promises';
import { connect, createServer } from 'node:net';
import { join, resolve } from 'node:path';
import { setTimeout as pause } from 'node:timers/promises';
import { codeOf } from './errors.js';

const ATTEMPTS_MAX = 20;
const PAUSE_MS_MAX = 40;
/** A socket's path is cut short at 103 bytes on macOS, and the name needs some of them. */
const DIRECTORY_PATH_BYTES_MAX = 70;

export type Unlock = () => Promise<void>;

export function isLockName(name: string): boolean {
  return /^lock-[0-9a-f]{16}(\.new)?$/.test(name);
}

/** Undefined if another holds the lock. */
export function lockDirectory(path: string): Promise<Unlock | undefined> {
  return withShortPath(path, async (shortPath) => {
    let earlier: string[] = [];
    for (let attempt = 0; attempt < ATTEMPTS_MAX; attempt++) {
      const name = `lock-${randomBytes(8).toString('hex')}`;
      const unlock = await show(path, shortPath, name);
      if (!unlock) continue;
      let rivals: string[] | undefined;
      try {
        rivals = await findRivals(shortPath, name);
      } finally {
        if (rivals?.length !== 0) await unlock();
      }
      if (rivals.length === 0) return unlock;
      // A contender changes its name with each attempt; only a holder keeps it.
      if (rivals.some((rival) => earlier.includes(rival))) break;
      earlier = rivals;
      await pause(randomInt(PAUSE_MS_MAX / 4, PAUSE_MS_MAX));
    }
    return undefined;
  });
}

export function isDirectoryLocked(path: string): Promise<boolean> {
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
async function show(path: string, shortPath: string, name: string): Promise<Unlock | undefined> {
  const server = createServer((socket) => socket.destroy()).unref();
  server.listen({ path: join(shortPath, `${name}.new`), exclusive: true });
  await once(server, 'listening');
  // A failure to accept a rival's probe does not loosen the lock.
  server.on('error', () => {});
  const shown = join(path, name);
  const unlock = async (): Promise<void> => {
    await rm(shown, { force: true }).catch(() => {});
    await new Promise((done) => server.close(done));
  };
  try {
    await chmod(`${shown}.new`, 0o600);
    await rename(`${shown}.new`, shown);
    return unlock;
  } catch (error) {
    await unlock();
    if (codeOf(error) === 'ENOENT') return undefined;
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
