import type { World } from '../world.js';

/** How often the receiver of a large message learns that more of it has come. */
const PROGRESS_MS = 30;

interface Parcel {
  readonly bytes: number;
  /** Some of it has crossed, and the rest is still to come. */
  onProgress(): void;
  onCrossed(): void;
}

/** One direction of a connection. It carries one message at a time, in order, at its bandwidth. */
export class Wire {
  /** What has been sent and has not crossed yet. */
  queuedBytes = 0;
  /** How much of the first parcel has crossed. */
  crossedBytes = 0;
  private readonly world: World;
  private readonly bytesPerMs: () => number;
  private parcels: Parcel[] = [];
  private cancel = (): void => {};

  constructor(world: World, bytesPerMs: () => number) {
    this.world = world;
    this.bytesPerMs = bytesPerMs;
  }

  /** Whether what is sent now takes time to cross. */
  get slow(): boolean {
    return this.parcels.length > 0 || this.bytesPerMs() < Infinity;
  }

  send(parcel: Parcel): void {
    this.queuedBytes += parcel.bytes;
    if (this.parcels.push(parcel) === 1) this.advance();
  }

  /** The connection has broken, and what has not crossed is lost. */
  clear(): void {
    this.cancel();
    this.parcels = [];
    this.queuedBytes = this.crossedBytes = 0;
  }

  private advance(): void {
    const [parcel] = this.parcels;
    if (!parcel) return;
    const bytesPerMs = this.bytesPerMs();
    const leftBytes = parcel.bytes - this.crossedBytes;
    const bytes = Math.min(leftBytes, Math.ceil(bytesPerMs * PROGRESS_MS));
    this.cancel = this.world.after(bytes / bytesPerMs, () => {
      const whole = bytes === leftBytes;
      this.queuedBytes -= bytes;
      this.crossedBytes = whole ? 0 : this.crossedBytes + bytes;
      if (whole) this.parcels.shift();
      this.advance();
      if (whole) parcel.onCrossed();
      else parcel.onProgress();
    });
  }
}
