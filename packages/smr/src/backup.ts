import { InputError, type SnapshotReader } from '@psmr/core';
import type { Mark } from './auditor.js';
import type { Client } from './client.js';
import { blankHead, decodeHead } from './replicated-state.js';
import type { SnapshotParts } from './snapshot-parts.js';
import type { SnapshotTaker } from './snapshot-taker.js';

const BACKUPS_MAX = 4;

interface Backup {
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

  constructor(parts: SnapshotParts, taker: SnapshotTaker) {
    this.parts = parts;
    this.taker = taker;
  }

  async begin(client: Client): Promise<Mark> {
    if (this.open.has(client) || this.open.size >= BACKUPS_MAX) {
      throw new InputError('BACKUP', 'too many backups are under way; try again later');
    }
    const backup: Backup = { head: [], busy: false };
    this.open.set(client, backup);
    return this.use(client, backup, async () => {
      const mark = await this.taker.takeFresh();
      backup.reader = mark && (await this.parts.storage.openSnapshot());
      const first = await backup.reader?.read();
      if (!mark || !first || backup.reader?.slot !== mark.slot) throw interrupted();
      const head = decodeHead(first);
      for (let left = head.sessionChunks; left > 0; left--) await backup.reader.read();
      backup.head = blankHead(head);
      return mark;
    });
  }

  /** Null after the last chunk. */
  async next(client: Client): Promise<Uint8Array | null> {
    const backup = this.open.get(client);
    if (!backup || backup.busy) throw interrupted();
    return this.use(client, backup, async () => {
      const chunk = backup.head.shift() ?? (await backup.reader?.read()) ?? null;
      if (chunk === null) this.open.delete(client);
      return chunk;
    });
  }

  /** Lets go of the snapshots of clients that have left. */
  tick(): void {
    for (const [client, { reader, busy }] of this.open) {
      if (!client.closed && !this.parts.stopped()) continue;
      this.open.delete(client);
      if (reader && !busy) this.parts.supervise(reader.close());
    }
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
      this.open.delete(client);
      throw error;
    } finally {
      backup.busy = false;
      if (this.open.get(client) !== backup) await backup.reader?.close();
    }
  }
}

function interrupted(): InputError {
  return new InputError('BACKUP', 'the backup was interrupted; take it again');
}
