import {
  type Acceptance,
  type Changes,
  invariant,
  Queue,
  type Runtime,
  type Standing,
} from '@psmr/core';
import type { Lifecycle } from '../base/lifecycle.js';
import { isCount } from '../format/envelope.js';
import type { Reclaimer } from '../space/reclaimer.js';
import type { StandingFiles } from '../standing/standing-files.js';
import { acceptanceBytes, EMPTY_GROUP_BYTES, type Group } from './group.js';
import type { Log } from './log.js';

const MiB = 1024 * 1024;
/** A group takes no more appends once it is this large. */
const GROUP_BYTES_FULL = 16 * MiB;
/** Far more than the flow control of a replica lets through. */
const WAITING_BYTES_MAX = 1024 * MiB;

interface AppenderParts {
  readonly log: Pick<Log, 'write'>;
  readonly standing: StandingFiles;
  readonly runtime: Pick<Runtime, 'monotonicMs'>;
  readonly lifecycle: Lifecycle;
  readonly reclaimer: Pick<Reclaimer, 'unlessStalled'>;
  readonly onSync: ((durationMs: number, bytes: number) => void) | undefined;
}

/** Appends that will share a sync, and so share a promise. */
class WaitingGroup implements Group {
  readonly standing: Standing | undefined;
  readonly acceptances: Acceptance[] = [];
  commitIndex = 0;
  sizeBytes = EMPTY_GROUP_BYTES;
  readonly done: Promise<void>;
  resolve!: () => void;
  reject!: (error: Error) => void;

  constructor(standing: Standing | undefined) {
    this.standing = standing;
    this.done = new Promise((resolve, reject) => {
      this.resolve = resolve;
      this.reject = reject;
    });
  }
}

/** Group commit: whatever arrives during one sync goes to disk with the next. */
export class Appender {
  private readonly parts: AppenderParts;
  private readonly waiting = new Queue<WaitingGroup>();
  private waitingBytes = 0;
  private lastSlot: number;
  /** The last that was appended, whether or not it is stored yet. */
  private lastStanding: Standing;
  /** Standings are numbered from 1, in the order of their appends. */
  private standingsAppended = 0;
  private standingsStored = 0;
  /** The numbers of the last standing that had `repairing`, and of the last such to be stored early. */
  private lastRepair = 0;
  private earlyRepair = 0;
  private writing = false;
  private lastDone: Promise<void> = Promise.resolve();

  constructor(parts: AppenderParts, lastSlot: number) {
    this.parts = parts;
    this.lastSlot = lastSlot;
    this.lastStanding = parts.standing.record;
  }

  append(changes: Changes): Promise<void> {
    const { lifecycle } = this.parts;
    const { refusal } = lifecycle;
    if (refusal) return Promise.reject(refusal);
    let sizeBytes: number;
    try {
      sizeBytes = this.admit(changes);
    } catch (error) {
      return Promise.reject(lifecycle.fail(error));
    }
    const group = this.groupFor(changes.standing);
    for (const acceptance of changes.acceptances) {
      if (acceptance.values.length === 0) continue;
      group.acceptances.push(acceptance);
      group.commitIndex = Math.max(group.commitIndex, changes.commitIndex);
    }
    group.sizeBytes += sizeBytes;
    this.waitingBytes += sizeBytes;
    if (!this.writing) void this.drain();
    return group.done;
  }

  /** Settles when the appends made so far have. */
  flushed(): Promise<void> {
    return this.lastDone;
  }

  /**
   * Resolves when the promises appended so far are durable. Behind an append that waits for room,
   * they are stored out of turn, because only a snapshot can free that room. This is safe: nothing
   * ahead of them has been acknowledged, and to promise more than one has said breaks no promise.
   * A waiting `repairing` goes with them, or the promise would vouch for a log that has lost votes.
   */
  async storePromises(): Promise<void> {
    const { lastStanding, lastRepair } = this;
    await this.parts.reclaimer.unlessStalled(this.lastDone);
    await this.parts.standing.update((stored) => {
      this.earlyRepair = Math.max(this.earlyRepair, lastRepair);
      const promised = Math.max(stored.promised, lastStanding.promised);
      const repairing = stored.repairing || this.repairIsAhead;
      const same = promised === stored.promised && repairing === stored.repairing;
      return same ? undefined : { promised, repairing };
    });
  }

  /** `repairing` has been stored out of turn, and the standings that it overtook must not undo it. */
  private get repairIsAhead(): boolean {
    return this.earlyRepair > this.standingsStored;
  }

  /** Refuses what recovery could not read back. Returns the bytes that the changes add to a group. */
  private admit({ standing, acceptances, commitIndex }: Changes): number {
    if (standing) {
      invariant(standing.promised >= this.lastStanding.promised, 'a promise never falls');
      this.lastStanding = standing;
      this.standingsAppended++;
      if (standing.repairing) this.lastRepair = this.standingsAppended;
    }
    invariant(isCount(commitIndex), 'a commit index is a whole number');
    this.lastSlot = Math.max(this.lastSlot, this.parts.standing.record.snapshotSlot);
    let sizeBytes = 0;
    for (const acceptance of acceptances) {
      const { ballot, firstSlot, values } = acceptance;
      if (values.length === 0) continue;
      invariant(isCount(ballot) && isCount(firstSlot), 'ballots and slots are whole numbers');
      invariant(firstSlot <= this.lastSlot + 1, 'acceptances leave no gap in the log');
      this.lastSlot = Math.max(this.lastSlot, firstSlot + values.length - 1);
      sizeBytes += acceptanceBytes(acceptance);
    }
    invariant(this.waitingBytes + sizeBytes <= WAITING_BYTES_MAX, 'at most 1 GiB awaits the disk');
    return sizeBytes;
  }

  /** A standing must follow all earlier changes to the disk, so it starts a group. */
  private groupFor(standing: Standing | undefined): WaitingGroup {
    const last = this.waiting.peek(this.waiting.length - 1);
    if (last && !standing && last.sizeBytes < GROUP_BYTES_FULL) return last;
    const group = new WaitingGroup(standing);
    this.waiting.push(group);
    this.lastDone = group.done;
    return group;
  }

  private async drain(): Promise<void> {
    const { log, standing, runtime, lifecycle, onSync } = this.parts;
    this.writing = true;
    for (let group = this.waiting.shift(); group; group = this.waiting.shift()) {
      try {
        if (lifecycle.failure) throw lifecycle.failure;
        this.waitingBytes -= group.sizeBytes - EMPTY_GROUP_BYTES;
        if (group.standing) {
          const { promised, repairing } = group.standing;
          await standing.update((stored) => {
            this.standingsStored++;
            return {
              promised: Math.max(promised, stored.promised),
              repairing: repairing || this.repairIsAhead,
            };
          });
        }
        if (group.acceptances.length > 0) {
          const startedMs = onSync ? runtime.monotonicMs() : 0;
          await log.write(group);
          onSync?.(runtime.monotonicMs() - startedMs, group.sizeBytes);
        }
        group.resolve();
      } catch (error) {
        group.reject(lifecycle.fail(error));
      }
    }
    this.writing = false;
  }
}
