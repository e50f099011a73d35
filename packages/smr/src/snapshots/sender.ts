import { PsmrError, type SnapshotReader, type Storage } from '@psmr/core';
import type { Paxos } from '@psmr/paxos';
import type { Environment } from '../base/environment.js';
import type { Peers } from '../peers/peers.js';
import type { Fetch } from '../wire/peer-messages.js';
import type { SnapshotTaker } from './taker.js';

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

interface SenderParts {
  readonly paxos: Paxos;
  readonly peers: Peers;
  readonly storage: Storage;
  readonly taker: SnapshotTaker;
  readonly env: Environment;
}

/** Gives peers this replica's snapshot, a chunk each time they ask. */
export class SnapshotSender {
  private readonly parts: SenderParts;
  private readonly transfers = new Map<number, Transfer>();

  constructor(parts: SenderParts) {
    this.parts = parts;
  }

  onFetch(peer: number, fetch: Fetch): void {
    const transfer = this.transferFor(peer, fetch);
    if (!transfer) {
      this.parts.peers.send(peer, { type: 'cancel', transfer: fetch.transfer });
      return;
    }
    transfer.askedMs = this.parts.env.runtime.monotonicMs();
    if (transfer.reading) return;
    if (fetch.index === transfer.index) this.sendChunk(peer, transfer);
    else if (fetch.index === transfer.index + 1) {
      this.parts.env.supervisor.watch(this.readNext(peer, transfer, fetch.ballot));
    }
  }

  tick(): void {
    for (const [peer, { askedMs }] of this.transfers) {
      if (this.parts.env.runtime.monotonicMs() - askedMs > IDLE_MS_MAX) this.end(peer);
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
      this.parts.peers.send(peer, { type: 'cancel', transfer: transfer.id });
    }
    if (!wanted || !usable || transfer.bytes === null) await release(transfer);
  }

  private async read(transfer: Transfer, ballot: number): Promise<boolean> {
    const { storage, paxos, taker, env } = this.parts;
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
      env.logger.error({ reason: error.message }, 'the snapshot is damaged; taking a new one');
      taker.take();
      return false;
    }
  }

  private sendChunk(peer: number, { id, index, bytes }: Transfer): void {
    this.parts.peers.send(peer, { type: 'chunk', transfer: id, index, bytes });
  }

  private end(peer: number): void {
    const transfer = this.transfers.get(peer);
    this.transfers.delete(peer);
    if (transfer && !transfer.reading) this.parts.env.supervisor.watch(release(transfer));
  }
}

async function release(transfer: Transfer): Promise<void> {
  const { reader } = transfer;
  transfer.reader = undefined;
  await reader?.close();
}
