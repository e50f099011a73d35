import {
  type Changes,
  type DiskSpace,
  type DurableState,
  InputError,
  invariant,
  type Metadata,
  type SnapshotReader,
  type SnapshotWriter,
  type Storage,
} from '@psmr/core';
import { explain } from './base/errors.js';
import type { Lifecycle } from './base/lifecycle.js';
import type { Directory } from './disk/disk.js';
import { freeBytesOf } from './disk/files.js';
import { isCount } from './format/envelope.js';
import type { Appender } from './log/appender.js';
import type { Log } from './log/log.js';
import type { Snapshots } from './snapshots/snapshots.js';
import type { Reclaimer } from './space/reclaimer.js';
import type { Reserve } from './space/reserve.js';
import type { RetiredSegments } from './space/retired-segments.js';
import { type Identity, INCARNATION_LENGTH_MAX, isIncarnation } from './standing/identity.js';
import type { StandingFiles } from './standing/standing-files.js';

const PEERS_MAX = 4096;

export interface FileStorage extends Storage {
  readonly identity: Identity;
  readonly metadata: Metadata;
  space(): Promise<DiskSpace>;
  /** Tells this directory from any other that has been made for the same id. */
  readonly incarnation: string;
  /**
   * Durably records the first incarnation seen of each peer. False if another one is on record:
   * that peer has lost its directory, and its promises with it.
   */
  rememberPeer(id: number, incarnation: string): Promise<boolean>;
}

interface StorageParts {
  readonly directory: Directory;
  readonly standing: StandingFiles;
  readonly log: Log;
  readonly appender: Appender;
  readonly snapshots: Snapshots;
  readonly reclaimer: Reclaimer;
  readonly reserve: Reserve;
  readonly retired: RetiredSegments;
  readonly lifecycle: Lifecycle;
}

export class OpenStorage implements FileStorage {
  readonly identity: Identity;
  readonly incarnation: string;
  readonly failed: Promise<Error>;
  private readonly parts: StorageParts;
  private recovered: DurableState | undefined;
  private closed: Promise<void> | undefined;

  constructor(parts: StorageParts, recovered: DurableState) {
    this.parts = parts;
    this.recovered = recovered;
    this.failed = parts.lifecycle.failed;
    this.identity = parts.standing.record.identity;
    this.incarnation = parts.standing.record.incarnation;
  }

  readonly metadata: Metadata = {
    get: (name) => this.parts.standing.record.metadata?.[name],
    set: (name, value) =>
      this.parts.lifecycle.request(() =>
        this.parts.standing.update(({ metadata }) => ({
          metadata: { ...metadata, [name]: value },
        })),
      ),
  };

  async space(): Promise<DiskSpace> {
    const { directory, log, snapshots, reserve, reclaimer } = this.parts;
    // While files are on their way in or out, the free space is briefly less than it will be.
    await reclaimer.unlessStalled(snapshots.settled().then(() => log.settled()));
    const usableBytes = (await freeBytesOf(directory)) + log.spareBytes - reserve.missingBytes;
    const { stalled } = reclaimer;
    const freeBytes = stalled ? 0 : Math.min(Math.max(0, usableBytes), Number.MAX_SAFE_INTEGER);
    return {
      freeBytes,
      draftBytes: snapshots.draftBytes,
      stalled,
      snapshotReserveBytes: reserve.forSnapshot.sizeBytes,
    };
  }

  recover(): DurableState {
    const { recovered } = this;
    invariant(recovered, 'the recovered state is handed over once');
    this.recovered = undefined;
    return recovered;
  }

  append(changes: Changes): Promise<void> {
    return this.parts.appender.append(changes);
  }

  createSnapshot(slot: number): Promise<SnapshotWriter> {
    return this.parts.snapshots.create(slot);
  }

  openSnapshot(): Promise<SnapshotReader | undefined> {
    return this.parts.snapshots.open();
  }

  async rememberPeer(id: number, incarnation: string): Promise<boolean> {
    const { standing, lifecycle } = this.parts;
    if (!isCount(id) || !isIncarnation(incarnation)) {
      throw new InputError(
        'BAD_PEER',
        `a peer needs a whole id and an incarnation of 1 to ${INCARNATION_LENGTH_MAX} characters`,
      );
    }
    const known = (): string | undefined => standing.record.peers.find(([of]) => of === id)?.[1];
    await lifecycle.request(() =>
      standing.update(({ peers }) =>
        known() || peers.length >= PEERS_MAX ? undefined : { peers: [...peers, [id, incarnation]] },
      ),
    );
    if (known()) return known() === incarnation;
    throw new InputError(
      'TOO_MANY_PEERS',
      `this replica has met ${PEERS_MAX} peers and can remember no more; replace it with a new member`,
    );
  }

  close(): Promise<void> {
    this.closed ??= this.shutDown();
    return this.closed;
  }

  private async shutDown(): Promise<void> {
    const { directory, log, appender, snapshots, reclaimer, reserve, retired, lifecycle } =
      this.parts;
    lifecycle.beginClosing();
    reserve.close();
    retired.close();
    reclaimer.wake();
    lifecycle.track(appender.flushed());
    await lifecycle.settled();
    try {
      await log.close();
    } catch (error) {
      throw explain(directory.path, error);
    } finally {
      await snapshots.close();
      await directory.close();
    }
  }
}
