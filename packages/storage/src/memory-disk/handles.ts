import { posix } from 'node:path';
import type { Directory, DiskFile } from '../disk/disk.js';
import type { Kernel, Operation } from './kernel.js';
import { FileNode, FolderNode, systemError } from './nodes.js';

/** Something that one process has open. */
class Handle {
  readonly path: string;
  protected readonly kernel: Kernel;
  protected readonly process: number;
  protected closed = false;

  constructor(kernel: Kernel, path: string) {
    this.kernel = kernel;
    this.path = path;
    this.process = kernel.process;
  }

  requireOpen(): void {
    if (this.closed) throw systemError('EBADF', `already closed, '${this.path}'`);
  }

  protected perform<Result>(
    operation: Operation,
    path: string,
    effect: () => Result,
    movedBytes = 0,
  ): Promise<Result> {
    const whileOpen = (): Result => {
      this.requireOpen();
      return effect();
    };
    return this.kernel.perform(this.process, operation, path, whileOpen, movedBytes);
  }
}

export class MemoryDirectory extends Handle implements Directory {
  lock(): Promise<boolean> {
    const { kernel, path } = this;
    return this.perform('lock', path, () => {
      const free = !kernel.locks.has(kernel.folder(path));
      if (free) kernel.locks.set(kernel.folder(path), this);
      return free;
    });
  }

  /** This lock is no file, so nobody can delete it. */
  checkLock(): Promise<void> {
    return Promise.resolve();
  }

  isLocked(): Promise<boolean> {
    const { kernel, path } = this;
    return this.perform('list', path, () => kernel.locks.has(kernel.folder(path)));
  }

  /** This disk has one user, so all of it is private already. */
  makePrivate(): Promise<void> {
    return this.perform('open', this.path, () => {});
  }

  list(folder = '.'): Promise<string[]> {
    const path = this.pathOf(folder);
    return this.perform('list', path, () => [...this.kernel.folder(path).cached.keys()].sort());
  }

  open(name: string, mode: 'read' | 'write' | 'create' | 'new'): Promise<DiskFile> {
    const { kernel } = this;
    const path = this.pathOf(name);
    const creates = mode === 'create' || mode === 'new';
    return this.perform(creates ? 'create' : 'open', path, () => {
      if (mode === 'new' && kernel.find(path)) {
        throw systemError('EEXIST', `already exists, '${path}'`);
      }
      if (creates) {
        if (kernel.find(path)) kernel.file(path).change({ order: ++kernel.order, position: 0 });
        else kernel.link(path, new FileNode());
      }
      return new MemoryFile(kernel, path, this, mode !== 'read');
    });
  }

  makeFolder(name: string): Promise<void> {
    const path = this.pathOf(name);
    return this.perform('create', path, () => {
      if (this.kernel.find(path)) throw systemError('EEXIST', `already exists, '${path}'`);
      this.kernel.link(path, new FolderNode());
    });
  }

  rename(from: string, to: string): Promise<void> {
    const { kernel } = this;
    return this.perform('rename', this.pathOf(from), () => {
      const node = kernel.file(this.pathOf(from));
      const [source, oldName] = kernel.placeOf(this.pathOf(from));
      const [target, newName] = kernel.placeOf(this.pathOf(to));
      // Between folders a crash may leave both names, but never neither.
      if (target !== source) kernel.link(this.pathOf(to), node);
      source.change(++kernel.order, [source, oldName], [target, newName, node]);
    });
  }

  remove(name: string): Promise<void> {
    const path = this.pathOf(name);
    return this.perform('remove', path, () => {
      this.kernel.file(path);
      this.kernel.link(path, undefined);
    });
  }

  sync(folder = '.'): Promise<void> {
    const path = this.pathOf(folder);
    return this.kernel.sync(this.process, path, () => {
      this.requireOpen();
      return this.kernel.folder(path);
    });
  }

  freeBytes(): Promise<number> {
    return this.perform('list', this.path, () => this.kernel.freeBytes);
  }

  close(): Promise<void> {
    const { locks } = this.kernel;
    return this.kernel.perform(this.process, 'close', this.path, () => {
      this.closed = true;
      for (const [folder, holder] of locks) if (holder === this) locks.delete(folder);
    });
  }

  private pathOf(name: string): string {
    return posix.join(this.path, name);
  }
}

class MemoryFile extends Handle implements DiskFile {
  private readonly node: FileNode;
  private readonly directory: Handle;
  private readonly writable: boolean;

  constructor(kernel: Kernel, path: string, directory: Handle, writable: boolean) {
    super(kernel, path);
    this.node = kernel.file(path);
    this.directory = directory;
    this.writable = writable;
  }

  override requireOpen(): void {
    super.requireOpen();
    this.directory.requireOpen();
  }

  size(): Promise<number> {
    return this.perform('read', this.path, () => this.node.cached.size);
  }

  read(into: Uint8Array, position: number): Promise<number> {
    const copy = (): number => {
      const bytes = this.node.cached.bytes.subarray(position, position + into.length);
      into.set(bytes);
      return bytes.length;
    };
    return this.perform('read', this.path, copy, into.length);
  }

  write(parts: readonly Uint8Array[], position: number): Promise<number> {
    return this.perform('write', this.path, () => this.store(Buffer.concat(parts), position));
  }

  /** A dead process cannot be stopped here, so its write just goes nowhere. */
  writeNow(bytes: Uint8Array, position: number): number {
    if (!this.kernel.admits(this.process, 'write', this.path)) return bytes.length;
    this.requireOpen();
    return this.store(Buffer.from(bytes), position);
  }

  truncate(sizeBytes: number): Promise<void> {
    const { kernel, node } = this;
    return this.perform('write', this.path, () => {
      if (sizeBytes < node.cached.size) node.change({ order: ++kernel.order, position: sizeBytes });
    });
  }

  sync(): Promise<void> {
    const nodeOf = (): FileNode => {
      this.requireOpen();
      return this.node;
    };
    return this.kernel.sync(this.process, this.path, nodeOf, this.node.unsyncedBytes);
  }

  close(): Promise<void> {
    return this.kernel.perform(this.process, 'close', this.path, () => {
      this.closed = true;
    });
  }

  discard(): Promise<void> {
    return this.close();
  }

  /** Stores as much as there is room for, and fails only if that is nothing. */
  private store(bytes: Uint8Array, position: number): number {
    const { kernel, node, path } = this;
    if (!this.writable) throw systemError('EBADF', `not open for writing, '${path}'`);
    let length = bytes.length;
    if (position + length > node.cached.size) {
      length = Math.min(length, node.cached.size + kernel.freeBytes - position);
      if (length <= 0) throw systemError('ENOSPC', `no space left on device, write '${path}'`);
    }
    node.change({ order: ++kernel.order, position, bytes: bytes.subarray(0, length) });
    return length;
  }
}
