import { InputError, type SnapshotReader } from '@psmr/core';
import type { Mark } from './auditor.js';
import type { Client } from './client.js';
import { blankHead, decodeHead } from './replicated-state.js';
import type { SnapshotParts } from './snapshot-parts.js';
import type { SnapshotTaker } from './snapshot-taker.js';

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

/**
 * Gives clients a fresh snapshot, a chunk for each call. It leaves out the members and the sessions,
 * which would mean nothing in a cluster that is made from it.
 */
export class Backups {
  private readonly parts: SnapshotParts;
  private readonly taker: SnapshotTaker;
  private readonly open = new Map<Client, Backup>();
  private begun = 0;

  constructor(parts: SnapshotParts, taker: SnapshotTaker) {
    this.parts = parts;
    this.taker = taker;
  }

  /** Ends the client's earlier backup, if it has one. */
  async begin(client: Client): Promise<Mark & { id: number }> {
    this.end(client);
    if (this.open.size >= BACKUPS_MAX) {
      throw new InputError('BACKUP', 'too many backups are under way; try again later');
    }
    const backup: Backup = { id: ++this.begun, usedMs: 0, chunkBytes: 0, head: [], busy: false };
    this.open.set(client, backup);
    return this.use(client, backup, async () => {
      const mark = await this.taker.takeFresh();
      backup.reader = mark && (await this.parts.storage.openSnapshot());
      const first = await backup.reader?.read();
      if (!mark || !first || backup.reader?.slot !== mark.slot) throw interrupted();
      const head = decodeHead(first);
      for (let left = head.sessionChunks; left > 0; left--) await backup.reader.read();
      backup.head = blankHead(head);
      return { ...mark, id: backup.id };
    });
  }

  /** Null after the last chunk. */
  async next(client: Client, id: number): Promise<Uint8Array | null> {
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
    const { runtime, stopped } = this.parts;
    for (const [client, { busy, usedMs, chunkBytes }] of this.open) {
      const patienceMs = IDLE_MS_MAX + chunkBytes / BYTES_PER_MS_MIN;
      const idle = !busy && runtime.monotonicMs() - usedMs > patienceMs;
      if (idle || client.closed || stopped()) this.end(client);
    }
  }

  private end(client: Client): void {
    const backup = this.open.get(client);
    this.open.delete(client);
    if (backup?.reader && !backup.busy) this.parts.supervise(backup.reader.close());
  }

  private async use<Value>(
    client: Client,
    backup: Backup,
    work: () => Promise<Value>,
  ): Promise<Value> {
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
