import { InputError, PsmrError, type Storage } from '@psmr/core';
import type { Paxos } from '@psmr/paxos';
import type { Applier } from '../apply/applier.js';
import type { ReplicatedState } from '../apply/replicated-state.js';
import type { Environment } from '../base/environment.js';
import type { Auditor } from '../peers/auditor.js';
import type { Peers } from '../peers/peers.js';
import { type Cancel, type Chunk, STILL_FETCHING } from '../wire/peer-messages.js';
import { decodeHead, type SnapshotHead } from '../wire/snapshot-head.js';
import type { SnapshotTaker } from './taker.js';

const RETRY_MS_MIN = 1000;
const RETRY_MS_MAX = 5000;
const RETRIES_MAX = 5;
/** After a snapshot that could not be used, offers are ignored for this long. */
const PAUSE_MS = 3000;

/** A chunk, null after the last, or undefined if the transfer is off. */
type Answer = Uint8Array | null | undefined;

interface Transfer {
  readonly id: number;
  readonly from: number;
  readonly ballot: number;
  /** Follows the time that chunks take, so that a slow link is not flooded with repeats. */
  retryMs: number;
  /** Part of a large message has come from the sender since the last request. */
  arriving: boolean;
  awaited?: { index: number; retries: number; settle(answer: Answer): void };
}

interface FetcherParts {
  readonly paxos: Paxos;
  readonly applier: Applier;
  readonly storage: Storage;
  readonly taker: SnapshotTaker;
  readonly peers: Peers;
  readonly auditor: Auditor;
  readonly env: Environment;
}

/** Fetches a peer's snapshot, one chunk at a time, checks it, and puts it in place of the state. */
export class SnapshotFetcher {
  private readonly parts: FetcherParts;
  private transfer: Transfer | undefined;
  private pausedUntilMs = Number.NEGATIVE_INFINITY;
  private askAtMs = Number.NEGATIVE_INFINITY;

  constructor(parts: FetcherParts) {
    this.parts = parts;
  }

  /** Offers repeat for as long as they hold, so one that comes at a bad moment is just ignored. */
  onOffer(from: number, ballot: number): void {
    const { runtime, supervisor } = this.parts.env;
    if (this.transfer) {
      const stalled = (this.transfer.awaited?.retries ?? 0) > 0;
      if (stalled && ballot > this.transfer.ballot) this.close();
      return;
    }
    if (runtime.monotonicMs() < this.pausedUntilMs) return;
    const id = Math.floor(runtime.random() * 2 ** 48);
    this.transfer = { id, from, ballot, retryMs: RETRY_MS_MIN, arriving: false };
    const fetching = this.fetch(this.transfer).finally(() => {
      this.close();
      this.transfer = undefined;
    });
    supervisor.watch(fetching);
  }

  onAnswer(from: number, message: Chunk | Cancel): void {
    const { transfer } = this;
    if (transfer?.id !== message.transfer || transfer.from !== from) return;
    if (message.type === 'cancel') this.close();
    else if (message.index === transfer.awaited?.index) transfer.awaited.settle(message.bytes);
  }

  onProgress(from: number): void {
    if (this.transfer?.from === from) this.transfer.arriving = true;
  }

  tick(): void {
    const { paxos, taker, env } = this.parts;
    if (paxos.current && !taker.disk.wedged) env.alerts.set('SNAPSHOT_REFUSED', undefined);
    // The deletes that would free this disk cannot be logged on it, but the leader's snapshot may have them.
    // The promise may be waiting behind the log too. Storage stores it before it commits a snapshot.
    const follows = paxos.leaderId !== undefined && !paxos.leadership && !paxos.repairing;
    const nowMs = env.runtime.monotonicMs();
    if (!taker.disk.wedged || !follows || nowMs < this.askAtMs) return;
    this.askAtMs = nowMs + PAUSE_MS;
    this.onOffer(paxos.leaderId, paxos.promised);
  }

  close(): void {
    this.transfer?.awaited?.settle(undefined);
  }

  private async fetch(transfer: Transfer): Promise<void> {
    const { taker, env } = this.parts;
    const first = await this.ask(transfer, 0);
    if (!first) return;
    const head = decodeHead(first);
    if (taker.disk.wedged && head.slot <= this.parts.applier.state.slot) return;
    env.logger.info({ from: transfer.from, slot: head.slot }, 'fetching a snapshot');
    try {
      if (!(await this.store(transfer, head, first))) return;
    } catch (error) {
      const refusal = refusalOf(transfer.from, error);
      if (!refusal) throw error;
      env.alerts.set('SNAPSHOT_REFUSED', refusal);
      this.pausedUntilMs = env.runtime.monotonicMs() + PAUSE_MS;
      if (error instanceof PsmrError && error.code === 'DISK_FULL') taker.makeRoom();
      return;
    }
    await this.install(head);
  }

  /** Returns true if the whole snapshot came, passed its check, and is now this replica's. */
  private async store(transfer: Transfer, head: SnapshotHead, first: Uint8Array): Promise<boolean> {
    const { storage, applier, auditor, peers } = this.parts;
    const check = applier.state.check(head);
    const writer = await storage.createSnapshot(head.slot);
    try {
      let chunk: Answer = first;
      for (let index = 1; chunk; index++) {
        if (index > 1) check.add(chunk);
        [chunk] = await Promise.all([this.ask(transfer, index), writer.write(chunk)]);
      }
      // A replica that has caught up meanwhile keeps what it has computed itself.
      const unwanted = chunk === undefined || applier.state.slot >= head.slot;
      if (unwanted) return await writer.abort().then(() => false);
      check.finish();
    } catch (error) {
      await writer.abort();
      throw error;
    }
    await auditor.markCopied(head.slot);
    await writer.commit();
    peers.self.watermark.reach(head.slot);
    return true;
  }

  private install({ slot, membership }: SnapshotHead): Promise<void> {
    const { applier, paxos, storage, taker, env } = this.parts;
    return applier.restore(async () => {
      await taker.writing;
      // If it caught up during the commit, the disk must not keep a copy that no audit will see.
      if (!paxos.installSnapshot(slot, membership)) return taker.take();
      taker.onLoaded(await loadSnapshot(storage, applier.state));
      env.logger.info({ slot }, 'installed a snapshot');
    });
  }

  private ask(transfer: Transfer, index: number): Promise<Answer> {
    const { peers, env } = this.parts;
    if (env.supervisor.stopped) return Promise.resolve(undefined);
    const askedMs = env.runtime.monotonicMs();
    return new Promise((resolve) => {
      let cancelTimer = (): void => {};
      const awaited = {
        index,
        retries: -1,
        settle(answer: Answer): void {
          cancelTimer();
          transfer.awaited = undefined;
          const tookMs = env.runtime.monotonicMs() - askedMs;
          transfer.retryMs = Math.min(RETRY_MS_MIN + 2 * tookMs, RETRY_MS_MAX);
          resolve(answer);
        },
      };
      const attempt = (): void => {
        // The chunk may be what is arriving, and asking again would queue another copy behind it.
        const arriving = transfer.arriving && awaited.retries >= 0;
        transfer.arriving = false;
        if (!arriving && ++awaited.retries > RETRIES_MAX) {
          awaited.settle(undefined);
          return;
        }
        const { from, id, ballot, retryMs } = transfer;
        const wanted = arriving ? STILL_FETCHING : index;
        peers.send(from, { type: 'fetch', transfer: id, index: wanted, ballot });
        const waitMs = Math.min(retryMs * 2 ** awaited.retries, RETRY_MS_MAX);
        cancelTimer = env.runtime.after(waitMs, attempt);
      };
      transfer.awaited = awaited;
      attempt();
    });
  }
}

/** Says why a peer's snapshot cannot be used, unless the error is a fault of this replica. */
function refusalOf(from: number, error: unknown): string | undefined {
  if (!(error instanceof PsmrError)) return undefined;
  if (error.code === 'DISK_FULL') {
    return `this replica's disk has no room for the snapshot of replica ${from}; free some space`;
  }
  if (error.code !== 'BAD_SNAPSHOT' && !(error instanceof InputError)) return undefined;
  return (
    `the snapshot of replica ${from} failed its check (${error.message}), so this replica keeps ` +
    `its own state and stays behind; let another replica lead, and repair replica ${from}`
  );
}

/** Replaces the state with the stored snapshot, if there is one, and returns its size. */
export async function loadSnapshot(storage: Storage, state: ReplicatedState): Promise<number> {
  const reader = await storage.openSnapshot();
  if (!reader) return 0;
  try {
    await state.restore(() => reader.read());
  } catch (error) {
    if (!(error instanceof PsmrError) || error.code !== 'BAD_SNAPSHOT') throw error;
    const remedy = 'or run psmr-replica repair on this directory to refill it from its peers';
    throw new PsmrError(error.code, `${error.message}, ${remedy}`, { cause: error });
  } finally {
    await reader.close();
  }
  return reader.sizeBytes;
}
