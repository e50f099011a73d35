/**
 * What storage needs of a file system. A failure is an error with the `code` of the system call,
 * as in `node:fs`.
 */
export interface Disk {
  /** Makes one directory, private to the user. False if it was there already. */
  makeDirectory(path: string): Promise<boolean>;
  /** Removes an empty directory. */
  removeDirectory(path: string): Promise<void>;
  /** Undefined if there is no such directory. */
  openDirectory(path: string): Promise<Directory | undefined>;
}

/** Names are relative to the directory. A change to them may be lost until `sync` resolves. */
export interface Directory {
  readonly path: string;
  /** Excludes all others until `close` or the death of the process. False if another holds it. */
  lock(): Promise<boolean>;
  /**
   * Rejects if the lock that was taken no longer guards this path. Whatever changes a name, or opens
   * a file for writing, makes this check first.
   */
  checkLock(): Promise<void>;
  /** Asks without changing anything. */
  isLocked(): Promise<boolean>;
  /** Takes all access away from other users, if this user may. */
  makePrivate(): Promise<void>;
  /** In sorted order, and without whatever the lock is made of. */
  list(folder?: string): Promise<string[]>;
  /** `create` starts from an empty file, whether or not there was one; `new` insists on none. */
  open(name: string, mode: 'read' | 'write' | 'create' | 'new'): Promise<DiskFile>;
  makeFolder(name: string): Promise<void>;
  rename(from: string, to: string): Promise<void>;
  remove(name: string): Promise<void>;
  sync(folder?: string): Promise<void>;
  /** What this user may still write to the file system. Without it, there is no known limit. */
  freeBytes?(): Promise<number>;
  /** Closes the files that are still open, then releases the lock. */
  close(): Promise<void>;
}

/** Reads and writes return the number of bytes moved, which may be fewer than asked for. */
export interface DiskFile {
  size(): Promise<number>;
  read(into: Uint8Array, position: number): Promise<number>;
  write(parts: readonly Uint8Array[], position: number): Promise<number>;
  /** Blocks. Copying a few pages to the cache costs less than a trip to the thread pool. */
  writeNow(bytes: Uint8Array, position: number): number;
  /** Cuts the file to this size, if it is longer. */
  truncate?(sizeBytes: number): Promise<void>;
  /** Makes the content and the size durable, as `fdatasync` does. */
  sync(): Promise<void>;
  close(): Promise<void>;
  /** Closes a file that has been removed, freeing its space in steps that stall nobody. */
  discard(): Promise<void>;
}
