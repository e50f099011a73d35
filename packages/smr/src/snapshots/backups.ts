import { InputError, type Runtime, type SnapshotReader, type Storage } from '@psmr/core';
import { backupHead, type Summary } from '../apply/replicated-state.js';
import type { Supervisor } from '../base/supervisor.js';
import type { SnapshotTaker } from './taker.js';

const BACKUPS_MAX = 4;
const IDLE_MS_MAX = 60_000;
/** A client gets more time for a large chunk: enough for a link of 64 kbit/s. */
const BYTES_PER_MS_MIN = 8;

interface Backup {
  readonly id: number;
  usedMs: number;
  chunkBytes: number;
  reader?: SnapshotReader | undefined;
  /** Given out in place of the snapshot's own head. */
  head: Uint8Array[];
  busy: boolean;
}

/** A client's connection. */
type Requester = { readonly closed: boolean };

interface BackupParts {
  readonly storage: Storage;
  readonly taker: SnapshotTaker;
  readonly runtime: Runtime;
  readonly supervisor: Supervisor;
}

/** Gives clients a backup made from a fresh snapshot, a chunk for each call. */
export class Backups {
  private readonly parts: BackupParts;
  private readonly open = new Map<Requester, Backup>();
  private begun = 0;

  constructor(parts: BackupParts) {
    this.parts = parts;
  }

  /** Ends the client's earlier backup, if it has one. */
  async begin(client: Requester): Promise<Summary & { id: number }> {
    this.end(client);
    if (this.open.size >= BACKUPS_MAX) {
      throw new InputError('BACKUP', 'too many backups are under way; try again later');
    }
    const backup: Backup = { id: ++this.begun, usedMs: 0, chunkBytes: 0, head: [], busy: false };
    this.open.set(client, backup);
    return this.use(client, backup, async () => {
      const summary = await this.parts.taker.takeFresh();
      backup.reader = summary && (await this.parts.storage.openSnapshot());
      const { reader } = backup;
      if (!summary || reader?.slot !== summary.slot) throw interrupted();
      backup.head = await backupHead(() => reader.read(), summary.slot);
      return { ...summary, id: backup.id };
    });
  }

  /** Null after the last chunk. */
  async next(client: Requester, id: number): Promise<Uint8Array | null> {
    const backup = this.open.get(client);
    if (backup?.id !== id || backup.busy) throw interrupted();
    return this.use(client, backup, async () => {
      const chunk = backup.head.shift() ?? (await backup.reader?.read()) ?? null;
      if (chunk === null && this.open.get(client) === backup) this.end(client);
      backup.chunkBytes = chunk?.length ?? 0;
      return chunk;
    });
  }

  /** Lets go of the snapshots of clients that have left or lost interest. */
  tick(): void {
    const { runtime, supervisor } = this.parts;
    for (const [client, { busy, usedMs, chunkBytes }] of this.open) {
      const patienceMs = IDLE_MS_MAX + chunkBytes / BYTES_PER_MS_MIN;
      const idle = !busy && runtime.monotonicMs() - usedMs > patienceMs;
      if (idle || client.closed || supervisor.stopped) this.end(client);
    }
  }

  private end(client: Requester): void {
    const backup = this.open.get(client);
    this.open.delete(client);
    if (backup?.reader && !backup.busy) this.parts.supervisor.watch(backup.reader.close());
  }

  private async use<T>(client: Requester, backup: Backup, work: () => Promise<T>): Promise<T> {
    backup.busy = true;
    try {
      return await work();
    } catch (error) {
      if (this.open.get(client) === backup) this.end(client);
      throw error;
    } finally {
      backup.busy = false;
      backup.usedMs = this.parts.runtime.monotonicMs();
      if (this.open.get(client) !== backup) await backup.reader?.close();
    }
  }
}

function interrupted(): InputError {
  return new InputError('BACKUP', 'the backup was interrupted; take it again');
}
