// A disk must hold the snapshot, the log that follows it, and the next snapshot, because only that
// one frees the other two. So the state may grow to a little under half of the room. As the disk
// fills, a snapshot is taken early, and the log waits for it rather than take the room that it needs.

import type { Changes, DiskSpace, Storage } from '@psmr/core';
import type { Alerts } from './alerts.js';

const MiB = 1024 * 1024;
/** The margin is an eighth of the room, up to this. It takes the writes that are already on their way. */
const MARGIN_BYTES_MAX = 256 * MiB;
const MEASURE_TICKS = 2;

/** What the snapshots and the log take, as far as the replica has counted. */
export interface Footprint {
  /** About what a snapshot would take now. */
  readonly stateBytes: number;
  /** The present snapshot and the log after it, which the next snapshot will free. */
  readonly storedBytes: number;
  /** A snapshot has been asked for, and is not finished. */
  readonly underWay: boolean;
}

/** Watches this replica's own disk. With a storage that cannot measure it, there is always room. */
export class DiskGuard {
  private readonly storage: Storage;
  private readonly footprint: Footprint;
  private readonly alerts: Alerts;
  private space: DiskSpace | undefined;
  /** What this replica could use in all, when the space was measured. */
  private roomBytes = Number.POSITIVE_INFINITY;
  private loggedBytes = 0;
  /** No snapshot was under way during the measurement, so the disk and the counts told of one moment. */
  private consistent = true;
  private measuring = false;
  private ticks = 0;

  constructor(storage: Storage, footprint: Footprint, alerts: Alerts) {
    this.storage = storage;
    this.footprint = footprint;
    this.alerts = alerts;
  }

  get freeBytes(): number | undefined {
    return this.space?.freeBytes;
  }

  /** The largest state that this disk has room for. It is 0 while the log cannot be compacted. */
  get stateBytesMax(): number {
    if (this.space?.stalled || !this.fits(this.footprint.stateBytes)) return 0;
    return Math.max(0, this.roomBytes / 2 - this.marginBytes);
  }

  get marginBytes(): number {
    return Math.min(this.roomBytes / 8, MARGIN_BYTES_MAX);
  }

  /** The next snapshot still fits, but soon will not, and it would free enough to be worth taking. */
  get snapshotDue(): boolean {
    const { stateBytes, storedBytes } = this.footprint;
    return this.spareBytes < this.marginBytes && storedBytes - stateBytes > this.marginBytes / 8;
  }

  /** The log should not grow until the snapshot under way has freed some room. */
  get awaitingSnapshot(): boolean {
    return this.footprint.underWay && this.spareBytes < this.marginBytes / 2;
  }

  /** In doubt the answer is yes: a snapshot that turns out not to fit does no harm. */
  fits(snapshotBytes: number): boolean {
    return this.footprint.underWay || !this.consistent || snapshotBytes <= this.availableBytes;
  }

  onAppend({ acceptances }: Changes): void {
    for (const { values } of acceptances)
      for (const value of values) this.loggedBytes += value.length;
  }

  tick(): Promise<void> | undefined {
    return ++this.ticks % MEASURE_TICKS === 0 ? this.measure() : undefined;
  }

  async measure(): Promise<void> {
    const { storage, footprint } = this;
    if (!storage.space || this.measuring) return;
    this.measuring = true;
    const { loggedBytes } = this;
    const { underWay } = footprint;
    const space = await storage.space();
    this.measuring = false;
    this.space = space;
    this.loggedBytes -= loggedBytes;
    this.consistent = !underWay && !footprint.underWay;
    if (this.consistent)
      this.roomBytes = space.freeBytes + space.draftBytes + footprint.storedBytes;
    const full = footprint.stateBytes >= this.stateBytesMax;
    this.alerts.set('DISK_FULL', full ? describeFull(space, footprint) : undefined);
  }

  /** What the next snapshot may take, with what it has taken so far. */
  private get availableBytes(): number {
    const { space } = this;
    return space ? space.freeBytes + space.draftBytes - this.loggedBytes : Number.POSITIVE_INFINITY;
  }

  private get spareBytes(): number {
    return this.availableBytes - this.footprint.stateBytes;
  }
}

function describeFull({ freeBytes }: DiskSpace, { stateBytes }: Footprint): string {
  const [free, state] = [freeBytes, stateBytes].map((bytes) => (bytes / MiB).toFixed(1));
  return (
    `this replica's disk has ${free} MiB free, too little for a state of ${state} MiB to grow; ` +
    'free some space, or delete keys'
  );
}
