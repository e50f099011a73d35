/** A disk in memory that crashes and fails to order, for tests and simulators. */

import { posix } from 'node:path';
import type { Directory, Disk } from '../disk/disk.js';
import { MemoryDirectory } from './handles.js';
import { Kernel, type MemoryDiskOptions, type Operation } from './kernel.js';
import { FileNode, FolderNode, systemError } from './nodes.js';

export type { MemoryDiskOptions, Operation };

/** The disk of one machine. The same seed, or the same runtime, gives the same run. */
export class MemoryDisk implements Disk {
  private readonly kernel: Kernel;

  constructor(options: MemoryDiskOptions = {}) {
    this.kernel = new Kernel(options);
  }

  makeDirectory(path: string): Promise<boolean> {
    const { kernel } = this;
    return kernel.perform(kernel.process, 'create', path, () => {
      if (kernel.find(path)) return false;
      kernel.link(path, new FolderNode());
      return true;
    });
  }

  removeDirectory(path: string): Promise<void> {
    const { kernel } = this;
    return kernel.perform(kernel.process, 'remove', path, () => {
      if (kernel.folder(path).cached.size > 0) throw systemError('ENOTEMPTY', `in use, '${path}'`);
      kernel.link(path, undefined);
    });
  }

  openDirectory(path: string): Promise<Directory | undefined> {
    const { kernel } = this;
    return kernel.perform(
      kernel.process,
      'open',
      path,
      () => kernel.find(path) && new MemoryDirectory(kernel, path),
    );
  }

  /**
   * Like `kill -9`: the cache stays and locks go. Operations under way never settle, nor do later
   * ones through what was open.
   */
  kill(): void {
    this.kernel.process++;
    this.kernel.locks.clear();
  }

  /**
   * Kills, and then by chance drops, keeps, tears or garbles each unsynced write, and drops or keeps
   * each unsynced change to a directory.
   */
  powerCut(): void {
    this.kill();
    this.kernel.root.losePower(this.kernel.random);
  }

  /** What that sync should have stored stays readable, but may never reach the medium. */
  failNextSync(): void {
    this.kernel.syncFails = true;
  }

  /** A write that would take `usedBytes` past the capacity is cut short, and the next one fails. */
  setCapacity(capacityBytes: number): void {
    this.kernel.capacityBytes = capacityBytes;
  }

  /** Reads and syncs also take the time to move their bytes, one after another. It needs a runtime. */
  setBytesPerMs(bytesPerMs: number): void {
    this.kernel.bytesPerMs = bytesPerMs;
  }

  setSyncMsMax(syncMsMax: number): void {
    this.kernel.syncMsMax = syncMsMax;
  }

  /** The hook runs just before each operation takes effect. It may crash the disk, or throw. */
  watch(hook: ((operation: Operation, path: string) => void) | undefined): void {
    this.kernel.onOperation = hook;
  }

  /** The sum of the sizes of all files that have a name. */
  get usedBytes(): number {
    return this.kernel.root.usedBytes;
  }

  /** The paths of all files under a directory, in sorted order. */
  files(path = '/'): string[] {
    return [...this.kernel.folder(path).cached]
      .flatMap(([name, node]) => {
        const child = posix.join(path, name);
        return node instanceof FileNode ? [child] : this.files(child);
      })
      .sort();
  }

  readFile(path: string): Uint8Array {
    return this.kernel.file(path).cached.bytes.slice();
  }

  /** Sets a file's content, at once and durably. Missing directories are made. */
  writeFile(path: string, bytes: Uint8Array): void {
    this.place(path, () => new FileNode());
    this.kernel.file(path).replace(bytes);
  }

  /** Removes a file or a whole directory, at once and durably. */
  delete(path: string): void {
    this.kernel.link(path, undefined);
    this.kernel.placeOf(path)[0].sync(this.kernel.order);
  }

  /** Flips one bit, counted from the start of the file, in the cache and on the medium. */
  flipBit(path: string, bit: number): void {
    const { cached, durable } = this.kernel.file(path);
    const index = Math.floor(bit / 8);
    if (!(index >= 0 && index < cached.size)) throw new RangeError(`${path} has no bit ${bit}`);
    for (const { bytes } of [cached, durable]) {
      if (index < bytes.length) bytes[index]! ^= 1 << (bit % 8);
    }
  }

  private place(path: string, make: () => FileNode | FolderNode): void {
    if (this.kernel.find(path)) return;
    this.place(posix.dirname(path), () => new FolderNode());
    this.kernel.link(path, make());
    this.kernel.placeOf(path)[0].sync(this.kernel.order);
  }
}
