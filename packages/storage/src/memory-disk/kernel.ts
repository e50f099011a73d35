import { posix } from 'node:path';
import type { Runtime } from '@psmr/core';
import { FileNode, FolderNode, type Node, type Random, systemError } from './nodes.js';

export type Operation =
  'open' | 'create' | 'close' | 'list' | 'lock' | 'read' | 'write' | 'sync' | 'rename' | 'remove';

export interface MemoryDiskOptions {
  /** Supplies latency and chance. Without one, every operation completes at once. */
  readonly runtime?: Runtime;
  /** Decides what crashes do when there is no runtime. */
  readonly seed?: number;
  /** A sync takes up to this long, 2 ms by default, and anything else up to a tenth of it. */
  readonly syncMsMax?: number;
}

const never = <Result>(): Promise<Result> => new Promise(() => {});

/** The tree of files, and the passing of time and of processes, behind a `MemoryDisk`. */
export class Kernel {
  readonly root = new FolderNode();
  readonly random: Random;
  /** Which open directory holds each lock. */
  readonly locks = new Map<FolderNode, object>();
  /** Counts the kills. A handle works only for the process that opened it. */
  process = 0;
  /** Counts the changes to files and folders. */
  order = 0;
  capacityBytes = Number.POSITIVE_INFINITY;
  bytesPerMs = Number.POSITIVE_INFINITY;
  syncMsMax: number;
  syncFails = false;
  onOperation: ((operation: Operation, path: string) => void) | undefined;
  private readonly runtime: Runtime | undefined;
  /** When the medium will have moved all the bytes that it has been given. */
  private busyUntilMs = 0;

  constructor({ runtime, seed = 1, syncMsMax = 2 }: MemoryDiskOptions) {
    this.runtime = runtime;
    this.random = runtime ? () => runtime.random() : seededRandom(seed);
    this.syncMsMax = syncMsMax;
  }

  get freeBytes(): number {
    if (!Number.isFinite(this.capacityBytes)) return this.capacityBytes;
    return Math.max(0, this.capacityBytes - this.root.usedBytes);
  }

  /** Whether the process is alive to do the operation, once the hook has seen it. */
  admits(process: number, operation: Operation, path: string): boolean {
    if (process === this.process) this.onOperation?.(operation, path);
    return process === this.process;
  }

  /** Takes effect when it completes, and never settles if the process dies first. */
  perform<Result>(
    process: number,
    operation: Operation,
    path: string,
    effect: () => Result,
    movedBytes = 0,
  ): Promise<Result> {
    if (process !== this.process) return never();
    return new Promise((resolve, reject) => {
      const complete = (): void => {
        try {
          if (this.admits(process, operation, path)) resolve(effect());
        } catch (error) {
          reject(error);
        }
      };
      const latencyMsMax = operation === 'sync' ? this.syncMsMax : this.syncMsMax / 10;
      const { runtime } = this;
      if (!runtime) return complete();
      runtime.after(this.random() * latencyMsMax + this.transferMs(runtime, movedBytes), complete);
    });
  }

  /** Transfers share the medium, so each waits for those before it. */
  private transferMs(runtime: Runtime, movedBytes: number): number {
    const durationMs = movedBytes / this.bytesPerMs;
    if (durationMs === 0) return 0;
    const nowMs = runtime.monotonicMs();
    this.busyUntilMs = Math.max(this.busyUntilMs, nowMs) + durationMs;
    return this.busyUntilMs - nowMs;
  }

  /** Covers only the changes made before it was called. */
  sync(process: number, path: string, nodeOf: () => Node, movedBytes = 0): Promise<void> {
    const { order } = this;
    const effect = (): void => {
      const node = nodeOf();
      if (this.syncFails) {
        this.syncFails = false;
        if (node instanceof FileNode) node.failSync(this.random);
        throw systemError('EIO', `i/o error, sync '${path}'`);
      }
      node.sync(order);
    };
    return this.perform(process, 'sync', path, effect, movedBytes);
  }

  find(path: string): Node | undefined {
    let node: Node | undefined = this.root;
    for (const name of posix.resolve(path).split('/')) {
      if (node instanceof FileNode) throw systemError('ENOTDIR', `not a directory, '${path}'`);
      if (name) node = node?.cached.get(name);
    }
    return node;
  }

  folder(path: string): FolderNode {
    const node = this.find(path);
    if (node instanceof FolderNode) return node;
    throw systemError(node ? 'ENOTDIR' : 'ENOENT', `no such directory, '${path}'`);
  }

  file(path: string): FileNode {
    const node = this.find(path);
    if (node instanceof FileNode) return node;
    throw systemError(node ? 'EISDIR' : 'ENOENT', `no such file, '${path}'`);
  }

  /** The folder that holds `path`, and its name there. */
  placeOf(path: string): [FolderNode, string] {
    const whole = posix.resolve(path);
    return [this.folder(posix.dirname(whole)), posix.basename(whole)];
  }

  link(path: string, node: Node | undefined): void {
    const [folder, name] = this.placeOf(path);
    folder.change(++this.order, [folder, name, node]);
  }
}

/** A counter, mixed so that near seeds give unrelated streams. */
function seededRandom(seed: number): Random {
  let counter = Math.imul(seed, 0x2c1b_3c6d);
  return () => {
    counter = (counter + 0x9e37_79b9) | 0;
    let mixed = Math.imul(counter ^ (counter >>> 16), 0x85eb_ca6b);
    mixed = Math.imul(mixed ^ (mixed >>> 13), 0xc2b2_ae35);
    return ((mixed ^ (mixed >>> 16)) >>> 0) / 2 ** 32;
  };
}
