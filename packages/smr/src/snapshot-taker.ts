import type { Mark } from './auditor.js';
import type { Capture } from './replicated-state.js';
import type { SnapshotParts } from './snapshot-parts.js';

const MiB = 1024 * 1024;
const LOG_BYTES_MIN = 48 * MiB;
/** What a batch costs in memory beside its bytes. */
const BATCH_OVERHEAD_BYTES = 512;

/**
 * Takes this replica's own snapshots. One is due when the log has grown by half the size of the
 * last, so that the cost for each write stays the same however large the state is.
 */
export class SnapshotTaker {
  /** The size of the replica's snapshot. */
  sizeBytes = 0;
  taken = 0;
  private readonly parts: SnapshotParts;
  private readonly everyCommands: number;
  private logBytes = 0;
  private commands = 0;
  private requested = false;
  private readonly waiters: ((mark: Mark | undefined) => void)[] = [];
  private capture: Capture | undefined;
  private writing: Promise<void> | undefined;

  constructor(parts: SnapshotParts, everyCommands: number) {
    this.parts = parts;
    this.everyCommands = everyCommands;
  }

  onBatch(sizeBytes: number, commands: number): void {
    this.logBytes += sizeBytes + BATCH_OVERHEAD_BYTES;
    this.commands += commands;
    this.takeIfDue();
  }

  /** Starts one at the next slot boundary, unless one is under way. */
  take(): void {
    if (this.requested) return;
    this.requested = true;
    this.parts.applier.whenQuiet(() => {
      const { state } = this.parts;
      // Before the first slot there is nothing to keep.
      this.requested = state.slot > 0;
      if (!this.requested) return;
      this.restart();
      const mark = { ...state.machine.summary(), slot: state.slot };
      const waiters = this.waiters.splice(0);
      this.capture = state.capture();
      this.writing = this.write(this.capture).then(() => {
        for (const waiter of waiters) waiter(this.parts.stopped() ? undefined : mark);
      });
      this.parts.supervise(this.writing);
    });
  }

  /** Takes one that begins after this call, and resolves with what it holds. */
  takeFresh(): Promise<Mark | undefined> {
    this.take();
    return new Promise((resolve) => this.waiters.push(resolve));
  }

  /** Resolves when the state machine is no longer being read. */
  async idle(): Promise<void> {
    await this.writing;
  }

  /** The log now begins at the slot just applied. */
  restart(): void {
    this.logBytes = 0;
    this.commands = 0;
  }

  /** Call before the workers are stopped: one that is cut off may keep a lock of the state's. */
  release(): void {
    const { capture } = this;
    this.capture = undefined;
    capture?.release();
  }

  private pull(): Uint8Array | undefined {
    return this.capture?.chunks.next().value;
  }

  private takeIfDue(): void {
    const grown = this.logBytes >= Math.max(LOG_BYTES_MIN, this.sizeBytes / 2);
    if (grown || this.commands >= this.everyCommands || this.waiters.length > 0) this.take();
  }

  private async write({ slot }: Capture): Promise<void> {
    const { storage, paxos, runtime, logger, stopped } = this.parts;
    const startedMs = runtime.monotonicMs();
    let sizeBytes = 0;
    try {
      const writer = await storage.createSnapshot(slot);
      for (let chunk = this.pull(); chunk; chunk = this.pull()) {
        sizeBytes += chunk.length;
        await writer.write(chunk);
      }
      if (stopped()) return await writer.abort();
      await writer.commit();
    } finally {
      this.release();
    }
    this.sizeBytes = sizeBytes;
    this.taken++;
    // While a follower fetches a snapshot, the log grows by less than the snapshot's size, or else
    // its link is too slow for it ever to catch up.
    paxos.compact(slot, LOG_BYTES_MIN + 2 * sizeBytes);
    const durationMs = Math.round(runtime.monotonicMs() - startedMs);
    logger.info({ slot, sizeBytes, durationMs }, 'took a snapshot');
    this.requested = false;
    this.takeIfDue();
  }
}
