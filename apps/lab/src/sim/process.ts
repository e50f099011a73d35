import type { Runtime } from '@psmr/core';
import type { World } from './world.js';

const EPOCH_MS = 1_800_000_000_000;

/** One run of one program. All its callbacks pass through here, so it can be paused or killed. */
export class Process implements Runtime {
  alive = true;
  /** How far this process's wall clock is from the true time. */
  skewMs = 0;
  private readonly world: World;
  private backlog: (() => void)[] | undefined;

  constructor(world: World) {
    this.world = world;
  }

  wallMs(): number {
    return Math.floor(EPOCH_MS + this.world.nowMs + this.skewMs);
  }

  monotonicMs(): number {
    return this.world.nowMs;
  }

  random(): number {
    return this.world.random.next();
  }

  after(delayMs: number, callback: () => void): () => void {
    let cancelled = false;
    const cancel = this.world.after(delayMs, () => this.run(() => cancelled || callback()));
    return () => {
      cancelled = true;
      cancel();
    };
  }

  defer(callback: () => void): void {
    this.world.after(0.05 * this.random(), () => this.run(callback));
  }

  run(callback: () => void): void {
    if (!this.alive) return;
    if (this.backlog) this.backlog.push(callback);
    else callback();
  }

  get paused(): boolean {
    return this.backlog !== undefined;
  }

  pause(): void {
    this.backlog ??= [];
  }

  resume(): void {
    const { backlog = [] } = this;
    this.backlog = undefined;
    for (const callback of backlog) this.run(callback);
  }
}
