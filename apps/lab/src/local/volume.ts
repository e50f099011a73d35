import { appendFile, mkdir, rm, statfs } from 'node:fs/promises';
import { join } from 'node:path';
import { Program, scratchDirectory, until } from './programs.js';

const FILL_STEP_BYTES = 8 * 1024 * 1024;
/** Mounts, says so, and then lives until its input closes, which it does when the lab ends. */
const HOLD = 'mount -t tmpfs -o "size=$1" tmpfs "$2" && echo mounted && exec cat';

/**
 * A small file system that can really be full: a tmpfs in a mount namespace of its own. That takes
 * Linux but no privileges, and the mount goes away with the last process that uses it.
 */
export class Volume {
  /** Where it is mounted, for a process that was started through `enter`. */
  readonly path: string;
  private readonly holder: Program;

  static async mount(path: string, sizeBytes: number): Promise<Volume> {
    await mkdir(path, { recursive: true });
    const script = ['sh', '-c', HOLD, 'sh', `${sizeBytes}`, path];
    const holder = new Program('unshare', ['--map-root-user', '--mount', ...script]);
    await until('the volume is mounted', () => holder.stdout !== '' || !holder.alive);
    if (!holder.alive) throw new Error(`cannot mount a small disk: ${holder.stderr.trim()}`);
    return new Volume(path, holder);
  }

  /** False on other systems, and where user namespaces are turned off. */
  static async isSupported(): Promise<boolean> {
    const path = await scratchDirectory();
    const volume = await Volume.mount(path, 4096).catch(() => undefined);
    await volume?.unmount();
    await rm(path, { recursive: true });
    return volume !== undefined;
  }

  private constructor(path: string, holder: Program) {
    this.path = path;
    this.holder = holder;
  }

  /** Put this before a command to run it where the volume is mounted. */
  get enter(): string[] {
    const target = `--target=${this.holder.process.pid}`;
    return ['nsenter', target, '--user', '--mount', '--preserve-credentials'];
  }

  async freeBytes(): Promise<number> {
    const { bavail, bsize } = await statfs(this.fromOutside('.'));
    return bavail * bsize;
  }

  /** Takes all the free space, as another program's runaway file would. */
  async fill(): Promise<void> {
    const zeros = Buffer.alloc(FILL_STEP_BYTES);
    try {
      for (;;) await appendFile(this.fromOutside('filler'), zeros);
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== 'ENOSPC') throw error;
    }
  }

  /** Gives back what `fill` took. */
  free(): Promise<void> {
    return rm(this.fromOutside('filler'), { force: true });
  }

  async unmount(): Promise<void> {
    await this.holder.stop();
  }

  private fromOutside(name: string): string {
    return join(`/proc/${this.holder.process.pid}/root`, this.path, name);
  }
}
