import { PsmrError, type SnapshotReader } from '@psmr/core';
import type { Fetch } from './peer-messages.js';
import type { SnapshotParts } from './snapshot-parts.js';

const IDLE_MS_MAX = 60_000;
const TRANSFERS_MAX = 16;

interface Transfer {
  readonly id: number;
  reader: SnapshotReader | undefined;
  /** The chunk last read, kept in case it is asked for again. */
  index: number;
  bytes: Uint8Array | null;
  reading: boolean;
  askedMs: number;
}

/** Gives peers this replica's snapshot, a chunk each time they ask. */
export class SnapshotSender {
  private readonly parts: SnapshotParts;
  private readonly onDamage: () => void;
  private readonly transfers = new Map<number, Transfer>();

  constructor(parts: SnapshotParts, onDamage: () => void) {
    this.parts = parts;
    this.onDamage = onDamage;
  }

  onFetch(peer: number, fetch: Fetch): void {
    const transfer = this.transferFor(peer, fetch);
    if (!transfer) {
      this.parts.send(peer, { type: 'cancel', transfer: fetch.transfer });
      return;
    }
    transfer.askedMs = this.parts.runtime.monotonicMs();
    if (transfer.reading) return;
    if (fetch.index === transfer.index) this.sendChunk(peer, transfer);
    else if (fetch.index === transfer.index + 1) {
      this.parts.supervise(this.readNext(peer, transfer, fetch.ballot));
    }
  }

  tick(): void {
    for (const [peer, { askedMs }] of this.transfers) {
      if (this.parts.runtime.monotonicMs() - askedMs > IDLE_MS_MAX) this.end(peer);
    }
  }

  close(): void {
    for (const peer of this.transfers.keys()) this.end(peer);
  }

  private transferFor(peer: number, { transfer: id, index }: Fetch): Transfer | undefined {
    const known = this.transfers.get(peer);
    if (known?.id === id) return known;
    if (index !== 0) return undefined;
    this.end(peer);
    if (this.transfers.size === TRANSFERS_MAX) return undefined;
    const fresh = { id, reader: undefined, index: -1, bytes: null, reading: false, askedMs: 0 };
    this.transfers.set(peer, fresh);
    return fresh;
  }

  private async readNext(peer: number, transfer: Transfer, ballot: number): Promise<void> {
    transfer.reading = true;
    const usable = await this.read(transfer, ballot);
    transfer.reading = false;
    const wanted = this.transfers.get(peer) === transfer;
    if (wanted && usable) this.sendChunk(peer, transfer);
    else if (wanted) {
      this.transfers.delete(peer);
      this.parts.send(peer, { type: 'cancel', transfer: transfer.id });
    }
    if (!wanted || !usable || transfer.bytes === null) await release(transfer);
  }

  private async read(transfer: Transfer, ballot: number): Promise<boolean> {
    const { storage, paxos, logger } = this.parts;
    try {
      if (transfer.index < 0) {
        transfer.reader = await storage.openSnapshot();
        // The snapshot may hold values that were chosen in a ballot that the peer has not promised.
        if (paxos.promised > ballot) return false;
      }
      if (!transfer.reader) return false;
      transfer.bytes = (await transfer.reader.read()) ?? null;
      transfer.index++;
      return true;
    } catch (error) {
      if (!(error instanceof PsmrError) || error.code !== 'DAMAGED') throw error;
      logger.error({ reason: error.message }, 'the snapshot is damaged; taking a new one');
      this.onDamage();
      return false;
    }
  }

  private sendChunk(peer: number, { id, index, bytes }: Transfer): void {
    this.parts.send(peer, { type: 'chunk', transfer: id, index, bytes });
  }

  private end(peer: number): void {
    const transfer = this.transfers.get(peer);
    this.transfers.delete(peer);
    if (transfer && !transfer.reading) this.parts.supervise(release(transfer));
  }
}

async function release(transfer: Transfer): Promise<void> {
  const { reader } = transfer;
  transfer.reader = undefined;
  await reader?.close();
}
