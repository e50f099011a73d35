import { writeSync } from 'node:fs';
import * as fs from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { lockLost } from '../base/errors.js';
import { codeOf } from '../base/system-errors.js';
import type { Directory, Disk, DiskFile } from './disk.js';
import { isDirectoryLocked, isLockName, type Lock, lockDirectory } from './node-lock.js';

const DIRECTORY_MODE = 0o700;
const FILE_MODE = 0o600;
const FLAGS = { read: 'r', write: 'r+', create: 'w+', new: 'wx+' } as const;
/** Freeing many blocks in one call can hold up the journal, and every sync with it. */
const DISCARD_STEP_BYTES = 16 * 1024 * 1024;

/** The real file system. */
export const nodeDisk: Disk = {
  async makeDirectory(path) {
    try {
      await fs.mkdir(path, DIRECTORY_MODE);
      return true;
    } catch (error) {
      if (codeOf(error) === 'EEXIST') return false;
      throw error;
    }
  },
  removeDirectory: (path) => fs.rmdir(path),
  async openDirectory(path) {
    try {
      return new NodeDirectory(path, await fs.realpath(resolve(path)));
    } catch (error) {
      if (codeOf(error) === 'ENOENT') return undefined;
      throw error;
    }
  },
};

class NodeDirectory implements Directory {
  readonly path: string;
  /** Still the same place when a link is changed or the process changes its working directory. */
  private readonly realPath: string;
  private readonly files = new Set<NodeFile>();
  private held: Lock | undefined;
  /** Open while the lock is held, so that a sync never fails for lack of a descriptor. */
  private handle: fs.FileHandle | undefined;

  constructor(path: string, realPath: string) {
    this.path = path;
    this.realPath = realPath;
  }

  async lock(): Promise<boolean> {
    this.held = await lockDirectory(this.realPath);
    if (this.held) this.handle = await fs.open(this.realPath, 'r');
    return this.held !== undefined;
  }

  async checkLock(): Promise<void> {
    if (this.held && !(await this.held.isInPlace())) throw lockLost(this.path);
  }

  isLocked(): Promise<boolean> {
    return isDirectoryLocked(this.realPath);
  }

  async makePrivate(): Promise<void> {
    await fs.chmod(this.realPath, DIRECTORY_MODE).catch((error: unknown) => {
      // A volume is often lent by another owner.
      if (codeOf(error) !== 'EPERM') throw error;
    });
  }

  async list(folder = '.'): Promise<string[]> {
    return (await fs.readdir(this.pathOf(folder))).filter((name) => !isLockName(name)).sort();
  }

  async open(name: string, mode: keyof typeof FLAGS): Promise<DiskFile> {
    if (mode !== 'read') await this.checkLock();
    return new NodeFile(await fs.open(this.pathOf(name), FLAGS[mode], FILE_MODE), this.files);
  }

  async makeFolder(name: string): Promise<void> {
    await this.checkLock();
    await fs.mkdir(this.pathOf(name), DIRECTORY_MODE);
  }

  async rename(from: string, to: string): Promise<void> {
    await this.checkLock();
    await fs.rename(this.pathOf(from), this.pathOf(to));
  }

  async remove(name: string): Promise<void> {
    await this.checkLock();
    await fs.unlink(this.pathOf(name));
  }

  async sync(folder = '.'): Promise<void> {
    if (folder === '.' && this.handle) return this.handle.sync();
    // Node 23.0 and 23.1 refuse to open a path that ends in a slash, as the root's does.
    const handle = await fs.open(`${this.pathOf(folder)}/.`, 'r');
    try {
      await handle.sync();
    } finally {
      await handle.close();
    }
  }

  async freeBytes(): Promise<number> {
    const { blocks, bavail, bsize } = await fs.statfs(this.realPath);
    // A file system with no fixed size reports no blocks at all.
    return blocks === 0 ? Number.POSITIVE_INFINITY : bavail * bsize;
  }

  async close(): Promise<void> {
    const { held, handle } = this;
    this.held = undefined;
    this.handle = undefined;
    await Promise.allSettled([...this.files, handle].map((file) => file?.close()));
    await held?.release();
  }

  private pathOf(name: string): string {
    return join(this.realPath, name);
  }
}

class NodeFile implements DiskFile {
  private readonly handle: fs.FileHandle;
  private readonly openFiles: Set<NodeFile>;

  constructor(handle: fs.FileHandle, openFiles: Set<NodeFile>) {
    this.handle = handle;
    this.openFiles = openFiles.add(this);
  }

  async size(): Promise<number> {
    return (await this.handle.stat()).size;
  }

  async read(into: Uint8Array, position: number): Promise<number> {
    return (await this.handle.read(into, 0, into.length, position)).bytesRead;
  }

  async write(parts: readonly Uint8Array[], position: number): Promise<number> {
    return (await this.handle.writev(parts, position)).bytesWritten;
  }

  writeNow(bytes: Uint8Array, position: number): number {
    return writeSync(this.handle.fd, bytes, 0, bytes.length, position);
  }

  async truncate(sizeBytes: number): Promise<void> {
    if (sizeBytes < (await this.size())) await this.handle.truncate(sizeBytes);
  }

  sync(): Promise<void> {
    return this.handle.datasync();
  }

  close(): Promise<void> {
    this.openFiles.delete(this);
    return this.handle.close();
  }

  async discard(): Promise<void> {
    try {
      const { size, nlink } = await this.handle.stat();
      // A file that still has a name elsewhere is somebody's backup.
      if (nlink > 0) return;
      for (let left = size - DISCARD_STEP_BYTES; left > 0; left -= DISCARD_STEP_BYTES) {
        await this.handle.truncate(left);
        await this.handle.datasync();
      }
    } finally {
      await this.close();
    }
  }
}
