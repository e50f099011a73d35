import { InputError, PsmrError, type Storage } from '@psmr/core';
import type { Paxos } from '@psmr/paxos';
import type { Applier } from '../apply/applier.js';
import type { Capture, ReplicatedState, Summary } from '../apply/replicated-state.js';
import type { Environment } from '../base/environment.js';
import { DiskGuard, type Footprint } from './disk-guard.js';

const MiB = 1024 * 1024;
const LOG_BYTES_MIN = 48 * MiB;
/** What a batch costs in memory beside its bytes. */
const BATCH_OVERHEAD_BYTES = 512;
/** A state that has halved, and lost this much, gets a snapshot when it has stayed so for a while. */
const SHRUNK_BYTES_MIN = 4 * MiB;
const SHRUNK_MS = 4000;
/** After a snapshot that did not fit none is due for a while, which doubles each time. */
const RETRY_MS_MIN = 200;
const RETRY_MS_MAX = 5000;

const NO_ROOM = "the leader's disk has no room for a snapshot; free some space, or delete keys";

interface Waiter {
  resolve(summary: Summary | undefined): void;
  reject(error: Error): void;
}

interface TakerParts {
  readonly paxos: Paxos;
  readonly state: ReplicatedState;
  readonly applier: Applier;
  readonly storage: Storage;
  readonly env: Environment;
}

/**
 * Takes this replica's own snapshots. One is due when the log has grown by half the size of the
 * last, so that the cost for each write stays the same however large the state is. One is also due
 * when the disk is filling, when the state has shrunk, and when a peer needs one.
 */
export class SnapshotTaker implements Footprint {
  readonly disk: DiskGuard;
  /** The size of the replica's snapshot. */
  sizeBytes = 0;
  taken = 0;
  underWay = false;
  failures = 0;
  /** Resolves when the state machine is no longer being read. */
  writing: Promise<void> | undefined;
  private readonly parts: TakerParts;
  private readonly everyCommands: number;
  /** What has been applied since the replica's snapshot. */
  private log = { bytes: 0, batches: 0, commands: 0 };
  /** What the snapshot holds beyond the machine's own figure: mostly the sessions. */
  private overheadBytes = 0;
  private peakStateBytes = 0;
  private shrunkSinceMs: number | undefined;
  private retryAtMs = Number.NEGATIVE_INFINITY;
  private readonly waiters: Waiter[] = [];
  private capture: Capture | undefined;

  constructor(parts: TakerParts, everyCommands: number | undefined) {
    this.parts = parts;
    this.everyCommands = everyCommands ?? Number.POSITIVE_INFINITY;
    this.disk = new DiskGuard(parts.storage, this, parts.env.alerts);
  }

  get stateBytes(): number {
    return this.parts.state.machine.sizeBytes ?? this.sizeBytes;
  }

  get storedBytes(): number {
    return this.sizeBytes + this.log.bytes;
  }

  get surplusBytes(): number {
    return this.storedBytes - this.stateBytes - this.overheadBytes;
  }

  onBatch(sizeBytes: number, commands: number): void {
    const { log } = this;
    log.bytes += sizeBytes;
    log.batches++;
    log.commands += commands;
    if (!this.underWay && (this.due || this.waiters.length > 0)) this.takeIfItFits();
  }

  tick(): void {
    const measuring = this.disk.tick();
    if (measuring) this.parts.env.supervisor.watch(measuring);
    if (this.parts.applier.restoring || this.underWay) return;
    const shrunk = this.watchShrinking();
    if (shrunk || this.due || this.parts.paxos.needsSnapshot) this.takeIfItFits();
  }

  /** Starts one at the next slot boundary, unless one is under way. */
  take(): void {
    if (this.underWay) return;
    this.underWay = true;
    this.parts.applier.whenQuiet(() => {
      // Before the first slot there is nothing to keep.
      this.underWay = this.parts.state.slot > 0;
      if (!this.underWay) return;
      this.writing = this.write();
      this.parts.env.supervisor.watch(this.writing);
    });
  }

  /** Drops the log, if there is any, so that a peer's larger snapshot may fit. */
  makeRoom(): void {
    if (!this.underWay && this.log.batches > 0) this.takeIfItFits();
  }

  /** Takes one that begins after this call, and resolves with what it holds. */
  takeFresh(): Promise<Summary | undefined> {
    return new Promise((resolve, reject) => {
      this.waiters.push({ resolve, reject });
      if (!this.underWay) this.takeIfItFits();
    });
  }

  /** The state has been loaded from a snapshot of this size, and the log begins there. */
  onLoaded(sizeBytes: number): void {
    this.setSize(sizeBytes, this.parts.state.machine.sizeBytes);
    this.log = { bytes: 0, batches: 0, commands: 0 };
  }

  /** Call before the workers are stopped: one that is cut off may keep a lock of the state's. */
  release(): void {
    const { capture } = this;
    this.capture = undefined;
    capture?.release();
  }

  private setSize(sizeBytes: number, machineBytes = sizeBytes): void {
    this.sizeBytes = sizeBytes;
    this.overheadBytes = Math.max(0, sizeBytes - machineBytes);
    this.peakStateBytes = 0;
  }

  private get due(): boolean {
    const { bytes, batches, commands } = this.log;
    const heldBytes = bytes + batches * BATCH_OVERHEAD_BYTES;
    return (
      heldBytes >= Math.max(LOG_BYTES_MIN, this.sizeBytes / 2) ||
      commands >= this.everyCommands ||
      this.disk.snapshotDue
    );
  }

  /** Returns true once the snapshot and the log have long described a much larger state. */
  private watchShrinking(): boolean {
    const { stateBytes } = this;
    const nowMs = this.parts.env.runtime.monotonicMs();
    const capturedBytes = this.sizeBytes - this.overheadBytes;
    this.peakStateBytes = Math.max(this.peakStateBytes, capturedBytes, stateBytes);
    // On a small disk less matters: a peer may have no room for the old snapshot.
    const lostBytesMin = Math.min(SHRUNK_BYTES_MIN, this.disk.marginBytes);
    const shrunk = this.peakStateBytes > 2 * stateBytes + lostBytesMin;
    this.shrunkSinceMs = shrunk ? (this.shrunkSinceMs ?? nowMs) : undefined;
    return nowMs - (this.shrunkSinceMs ?? nowMs) >= SHRUNK_MS;
  }

  private takeIfItFits(): void {
    const waited = this.parts.env.runtime.monotonicMs() >= this.retryAtMs;
    if (waited && this.disk.snapshotFits) this.take();
    else
      for (const { reject } of this.waiters.splice(0)) reject(new InputError('DISK_FULL', NO_ROOM));
  }

  private async write(): Promise<void> {
    const { state, env } = this.parts;
    const startedMs = env.runtime.monotonicMs();
    const summary = state.summarize();
    const waiters = this.waiters.splice(0);
    const covered = { ...this.log };
    const machineBytes = state.machine.sizeBytes;
    this.capture = state.capture();
    try {
      const sizeBytes = await this.store(summary.slot);
      for (const waiter of waiters) waiter.resolve(env.supervisor.stopped ? undefined : summary);
      if (env.supervisor.stopped) return;
      this.setSize(sizeBytes, machineBytes);
      this.onStored(summary.slot, covered);
      const durationMs = Math.round(env.runtime.monotonicMs() - startedMs);
      env.logger.info({ slot: summary.slot, sizeBytes, durationMs }, 'took a snapshot');
    } catch (error) {
      if (!(error instanceof PsmrError) || error.code !== 'DISK_FULL') throw error;
      env.logger.warn({ reason: error.message }, 'gave up a snapshot; another will be tried');
      const pauseMs = Math.min(RETRY_MS_MIN * 2 ** this.failures++, RETRY_MS_MAX);
      this.retryAtMs = env.runtime.monotonicMs() + pauseMs;
      for (const { reject } of waiters) reject(new InputError('DISK_FULL', NO_ROOM));
    }
    await this.disk.measure();
    this.underWay = false;
    if (this.waiters.length > 0) this.take();
  }

  /** Writes the capture to disk, and returns its size. */
  private async store(slot: number): Promise<number> {
    const { storage, env } = this.parts;
    let sizeBytes = 0;
    try {
      const writer = await storage.createSnapshot(slot);
      const pull = (): Uint8Array | undefined => this.capture?.chunks.next().value;
      for (let chunk = pull(); chunk; chunk = pull()) {
        sizeBytes += chunk.length;
        await writer.write(chunk);
      }
      await (env.supervisor.stopped ? writer.abort() : writer.commit());
    } finally {
      this.release();
    }
    return sizeBytes;
  }

  private onStored(slot: number, covered: SnapshotTaker['log']): void {
    const { log } = this;
    log.bytes -= covered.bytes;
    log.batches -= covered.batches;
    log.commands -= covered.commands;
    this.shrunkSinceMs = undefined;
    this.failures = 0;
    this.taken++;
    // While a follower fetches a snapshot, the log grows by less than the snapshot's size, or else
    // its link is too slow for it ever to catch up.
    this.parts.paxos.compact(slot, LOG_BYTES_MIN + 2 * this.sizeBytes);
  }
}
