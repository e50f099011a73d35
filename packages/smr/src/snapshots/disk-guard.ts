// A disk must hold the snapshot, the log that follows it, and the next snapshot, because only that
// one frees the other two. So the state may grow to a little under half of the room. As the disk
// fills, a snapshot is taken early, and the log waits for it rather than take the room that it needs.

import type { Changes, DiskSpace, Storage } from '@psmr/core';
import type { Alerts } from '../base/alerts.js';

const MiB = 1024 * 1024;
/** The margin is an eighth of the room, up to this. It takes the writes that are already on their way. */
const MARGIN_BYTES_MAX = 256 * MiB;
const MEASURE_TICKS = 2;
const AMPLE_MEASURE_TICKS = 20;
/** With this much to spare nothing is near a limit, and the questions asked on every turn are cheap. */
const AMPLE_BYTES = 2048 * MiB;
/** After more snapshots than this have failed in a row, deletes no longer wait for the next. */
const FAILURES_AWAITED = 2;

/** What the snapshots and the log take, as far as the replica has counted. */
export interface Footprint {
  /** About what a snapshot would take now. */
  readonly stateBytes: number;
  /** The present snapshot and the log after it, which the next snapshot will free. */
  readonly storedBytes: number;
  /** About how much less the next snapshot will take than those two. */
  readonly surplusBytes: number;
  /** A snapshot has been asked for, and is not finished. */
  readonly underWay: boolean;
  /** How many snapshots in a row have found no room. */
  readonly failures: number;
}

/** Watches this replica's own disk. With a storage that cannot measure it, there is always room. */
export class DiskGuard {
  /** The state has reached the limit, or nearly. */
  full = false;
  private readonly storage: Storage;
  private readonly footprint: Footprint;
  private readonly alerts: Alerts;
  private space: DiskSpace | undefined;
  /** What this replica could use in all, when the space was measured. */
  private roomBytes = Number.POSITIVE_INFINITY;
  /** What has been appended since the replica started, and how much of that the measurement saw. */
  private loggedBytes = 0;
  private measuredBytes = 0;
  /** The number of the latest measurement that was begun, and of the latest that has ended. */
  private begun = 0;
  private ended = 0;
  /** There was no room for a snapshot, when that was last measured with none under way. */
  private wasCramped = false;
  private ample = true;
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
    if (this.ample) return this.roomBytes / 2 - MARGIN_BYTES_MAX;
    const cramped = this.footprint.underWay ? this.wasCramped : this.spareBytes < 0;
    if (cramped || this.space?.stalled) return 0;
    return Math.max(0, this.roomBytes / 2 - this.marginBytes);
  }

  get marginBytes(): number {
    return Math.min(this.roomBytes / 8, MARGIN_BYTES_MAX);
  }

  /** The next snapshot still fits, but soon will not, and it would free enough to be worth taking. */
  get snapshotDue(): boolean {
    if (this.ample) return false;
    return this.spareBytes < this.marginBytes && this.footprint.surplusBytes > this.marginBytes / 8;
  }

  /** The log should not grow until the coming snapshot has freed some room. */
  get awaitingSnapshot(): boolean {
    if (this.ample || this.spareBytes >= this.marginBytes / 2) return false;
    const { underWay, failures } = this.footprint;
    return underWay || (this.snapshotDue && this.snapshotFits && failures <= FAILURES_AWAITED);
  }

  /** The reserve is for snapshots alone, so what the log is waiting to write does not count there. */
  get snapshotFits(): boolean {
    const { freeBytes = 0, snapshotReserveBytes = 0 } = this.space ?? {};
    const fitsReserve = this.footprint.stateBytes <= freeBytes + snapshotReserveBytes;
    return this.spareBytes >= 0 || fitsReserve;
  }

  /** The log has no room, and neither has the snapshot that would free it. */
  get wedged(): boolean {
    return this.space?.stalled === true && !this.footprint.underWay && !this.snapshotFits;
  }

  onAppend({ acceptances }: Changes): void {
    for (const { values } of acceptances)
      for (const value of values) this.loggedBytes += value.length;
  }

  tick(): Promise<void> | undefined {
    const everyTicks =
      this.ample && this.spareBytes > AMPLE_BYTES ? AMPLE_MEASURE_TICKS : MEASURE_TICKS;
    const due = ++this.ticks % everyTicks === 0 && this.begun === this.ended;
    return due ? this.measure(() => !this.footprint.underWay) : undefined;
  }

  /**
   * `countsHold` is false while a snapshot may replace the last, since the counts then lag behind the
   * disk. It is asked before and after, because a snapshot may begin during the measurement.
   */
  async measure(countsHold = (): boolean => true): Promise<void> {
    const { storage, footprint, loggedBytes } = this;
    if (!storage.space) return;
    const number = ++this.begun;
    const { storedBytes } = footprint;
    const countsHeld = countsHold();
    const space = await storage.space();
    if (number !== this.begun) return;
    this.ended = number;
    this.space = space;
    this.measuredBytes = loggedBytes;
    if (countsHeld && countsHold()) {
      this.roomBytes = space.freeBytes + space.draftBytes + storedBytes;
      this.wasCramped = this.spareBytes < 0;
    }
    this.ample = !space.stalled && Math.min(this.spareBytes, this.roomBytes) > AMPLE_BYTES;
    // Writes are refused a little below the limit, and the alert should not flicker there.
    const slackBytes = this.marginBytes / (this.full ? 2 : 4);
    this.full = footprint.stateBytes + slackBytes >= this.stateBytesMax;
    this.alerts.set('DISK_FULL', this.full ? describeFull(space, footprint) : undefined);
  }

  /** What would be left if a snapshot of the present state were finished. */
  private get spareBytes(): number {
    const { space, footprint } = this;
    if (!space) return Number.POSITIVE_INFINITY;
    const unmeasuredBytes = this.loggedBytes - this.measuredBytes;
    return space.freeBytes + space.draftBytes - unmeasuredBytes - footprint.stateBytes;
  }
}

function describeFull({ freeBytes }: DiskSpace, { stateBytes }: Footprint): string {
  const [free, state] = [freeBytes, stateBytes].map((bytes) => (bytes / MiB).toFixed(1));
  return (
    `this replica's disk has ${free} MiB free, too little for a state of ${state} MiB to grow; ` +
    'free some space, or delete keys'
  );
}
