import type { Storage } from '@psmr/core';
import type { Cancel, Chunk } from './peer-messages.js';
import { decodeHead, type ReplicatedState, type SnapshotHead } from './replicated-state.js';
import type { SnapshotParts } from './snapshot-parts.js';
import type { SnapshotTaker } from './snapshot-taker.js';

const RETRY_MS_MIN = 1000;
const RETRY_MS_MAX = 5000;
const RETRIES_MAX = 5;

/** A chunk, null after the last, or undefined if the transfer is off. */
type Answer = Uint8Array | null | undefined;

interface Transfer {
  readonly id: number;
  readonly from: number;
  readonly ballot: number;
  /** Follows the time that chunks take, so that a slow link is not flooded with repeats. */
  retryMs: number;
  awaited?: { index: number; retries: number; settle(answer: Answer): void };
}

/** Fetches a peer's snapshot, one chunk at a time, and then puts it in place of the state. */
export class SnapshotFetcher {
  private readonly parts: SnapshotParts;
  private readonly taker: SnapshotTaker;
  private transfer: Transfer | undefined;

  constructor(parts: SnapshotParts, taker: SnapshotTaker) {
    this.parts = parts;
    this.taker = taker;
  }

  /** Offers repeat for as long as they hold, so one that comes at a bad moment is just ignored. */
  onOffer(from: number, ballot: number): void {
    const { runtime, supervise } = this.parts;
    if (this.transfer) {
      const stalled = (this.transfer.awaited?.retries ?? 0) > 0;
      if (stalled && ballot > this.transfer.ballot) this.close();
      return;
    }
    const id = Math.floor(runtime.random() * 2 ** 48);
    this.transfer = { id, from, ballot, retryMs: RETRY_MS_MIN };
    supervise(
      this.fetch(this.transfer).finally(() => {
        this.close();
        this.transfer = undefined;
      }),
    );
  }

  onAnswer(from: number, message: Chunk | Cancel): void {
    const { transfer } = this;
    if (transfer?.id !== message.transfer || transfer.from !== from) return;
    if (message.type === 'cancel') this.close();
    else if (message.index === transfer.awaited?.index) transfer.awaited.settle(message.bytes);
  }

  close(): void {
    this.transfer?.awaited?.settle(undefined);
  }

  private async fetch(transfer: Transfer): Promise<void> {
    const { storage, logger } = this.parts;
    let chunk = await this.ask(transfer, 0);
    if (!chunk) return;
    const head = decodeHead(chunk);
    logger.info({ from: transfer.from, slot: head.slot }, 'fetching a snapshot');
    const writer = await storage.createSnapshot(head.slot);
    for (let index = 1; chunk; index++) {
      [chunk] = await Promise.all([this.ask(transfer, index), writer.write(chunk)]);
    }
    if (chunk === undefined) return writer.abort();
    await writer.commit();
    await this.install(head);
  }

  private install({ slot, membership }: SnapshotHead): Promise<void> {
    const { applier, paxos, state, storage, logger } = this.parts;
    return applier.exclusively(async () => {
      await this.taker.idle();
      if (!paxos.installSnapshot(slot, membership)) return;
      this.taker.sizeBytes = await loadSnapshot(storage, state);
      this.taker.restart();
      logger.info({ slot }, 'installed a snapshot');
    });
  }

  private ask(transfer: Transfer, index: number): Promise<Answer> {
    const { runtime, send, stopped } = this.parts;
    if (stopped()) return Promise.resolve(undefined);
    const askedMs = runtime.monotonicMs();
    return new Promise((resolve) => {
      let cancelTimer = (): void => {};
      const awaited = {
        index,
        retries: -1,
        settle(answer: Answer): void {
          cancelTimer();
          transfer.awaited = undefined;
          const tookMs = runtime.monotonicMs() - askedMs;
          transfer.retryMs = Math.min(RETRY_MS_MIN + 2 * tookMs, RETRY_MS_MAX);
          resolve(answer);
        },
      };
      const attempt = (): void => {
        if (++awaited.retries > RETRIES_MAX) {
          awaited.settle(undefined);
          return;
        }
        send(transfer.from, {
          type: 'fetch',
          transfer: transfer.id,
          index,
          ballot: transfer.ballot,
        });
        cancelTimer = runtime.after(
          Math.min(transfer.retryMs * 2 ** awaited.retries, RETRY_MS_MAX),
          attempt,
        );
      };
      transfer.awaited = awaited;
      attempt();
    });
  }
}

/** Replaces the state with the stored snapshot, if there is one, and returns its size. */
export async function loadSnapshot(storage: Storage, state: ReplicatedState): Promise<number> {
  const reader = await storage.openSnapshot();
  if (!reader) return 0;
  try {
    await state.restore(() => reader.read());
  } finally {
    await reader.close();
  }
  return reader.sizeBytes;
}
