import { InputError, Queue } from '@psmr/core';
import type { BackPressure } from '../clients/back-pressure.js';
import type { ClientConnection } from '../clients/connection.js';
import type { RunMessage } from '../wire/run-message.js';
import type { Admission } from './admission.js';

const RUN_OVERHEAD_BYTES = 512;
const PREPARED_BYTES = 256 * 1024;
const PREPARED_RUNS_MAX = 8;

interface Waiter {
  readonly runs: Queue<RunMessage>;
  /** What the first of them counts for against the leader's bound on waiting work. */
  weightBytes: number;
}

/** What a message waits for. */
type Obstacle =
  | 'suspension'
  | 'preparation'
  | 'another call'
  | 'room in the state'
  | 'its own commands'
  | 'room for results';

/**
 * Holds the messages that cannot be admitted yet. Clients take turns, a part of a message each, and
 * none is read from while it has a message here that waits for more than its preparation.
 */
export class AdmissionQueue {
  private readonly admission: Admission;
  private readonly backPressure: BackPressure;
  /** In the order of their turns. */
  private readonly waiters = new Map<ClientConnection, Waiter>();
  private roomAwaited = false;

  constructor(admission: Admission, backPressure: BackPressure) {
    this.admission = admission;
    this.backPressure = backPressure;
  }

  get length(): number {
    return this.waiters.size;
  }

  add(connection: ClientConnection, run: RunMessage): void {
    let waiter = this.waiters.get(connection);
    run.followsOpenWrites = connection.writeWindow.used > 0 || (waiter?.runs.length ?? 0) > 0;
    const othersFirst =
      connection.account.needsCredit || (this.roomAwaited && run.writes.length > 0);
    if (!waiter && !othersFirst && !this.obstacleTo(connection, run)) {
      this.admission.admit(connection, run);
      if (run.done) return;
    }
    if (!waiter) {
      waiter = { runs: new Queue(), weightBytes: 0 };
      this.waiters.set(connection, waiter);
    }
    waiter.runs.push(run);
    connection.unanswered++;
    const { admission } = this;
    this.attend(
      connection,
      waiter,
      !admission.suspended && !admission.prepare(connection, waiter.runs.peek()!),
    );
  }

  /** Admits all that can be admitted now. */
  advance(): void {
    this.roomAwaited = false;
    for (const [connection, waiter] of this.waiters) {
      const run = waiter.runs.peek();
      if (!run || connection.closed) {
        this.remove(connection);
        continue;
      }
      const obstacle = this.obstacleTo(connection, run);
      this.roomAwaited ||= obstacle === 'room in the state';
      // What waits for a client to read must not count as work, or it would stop all other clients.
      const weightless = obstacle === 'room for results';
      this.reweigh(connection, waiter, weightless ? 0 : RUN_OVERHEAD_BYTES + run.sizeBytes);
      if (obstacle) this.attend(connection, waiter, obstacle === 'preparation');
      else this.giveTurn(connection, waiter, run);
    }
  }

  /** While its first message is being prepared, a client may send a few more, to be prepared beside it. */
  private attend(connection: ClientConnection, { runs }: Waiter, preparing: boolean): void {
    let roomBytes = preparing ? PREPARED_BYTES : 0;
    for (let i = 0; i < runs.length && roomBytes > 0; i++) {
      const run = runs.peek(i)!;
      roomBytes -= Math.max(run.sizeBytes, PREPARED_BYTES / PREPARED_RUNS_MAX);
      if (i > 0) this.admission.prepare(connection, run);
    }
    if (roomBytes > 0) connection.resume('awaiting admission');
    else connection.pause('awaiting admission');
  }

  remove(connection: ClientConnection): void {
    const waiter = this.waiters.get(connection);
    if (!waiter) return;
    this.waiters.delete(connection);
    this.reweigh(connection, waiter, 0);
    connection.resume('awaiting admission');
  }

  private giveTurn(connection: ClientConnection, waiter: Waiter, run: RunMessage): void {
    try {
      this.admission.admit(connection, run);
    } catch (error) {
      if (!(error instanceof InputError)) throw error;
      connection.end(['error', error.code, error.message]);
    }
    if (run.done) {
      waiter.runs.shift();
      connection.unanswered--;
    }
    this.waiters.delete(connection);
    this.waiters.set(connection, waiter);
  }

  private obstacleTo(connection: ClientConnection, run: RunMessage): Obstacle | undefined {
    const { writes, reads } = run;
    if (connection.link.congested) return 'room for results';
    if (this.admission.suspended) return 'suspension';
    if (reads.length > 0 && connection.readWindow.free <= 0) return 'its own commands';
    if (writes.length > 0 && connection.writeWindow.free <= 0) return 'its own commands';
    if (!this.admission.prepare(connection, run)) return 'preparation';
    if (this.admission.isHeldBack(run)) return 'another call';
    if (writes.length > 0 && this.admission.outOfRoom) return 'room in the state';
    return connection.account.obtainRoom() ? undefined : 'room for results';
  }

  private reweigh(connection: ClientConnection, waiter: Waiter, weightBytes: number): void {
    const addedBytes = weightBytes - waiter.weightBytes;
    waiter.weightBytes = weightBytes;
    if (addedBytes > 0) this.backPressure.add(connection, addedBytes);
    else if (addedBytes < 0) this.backPressure.remove(-addedBytes);
  }
}
