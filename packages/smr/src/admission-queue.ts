import { InputError, Queue, type Reservations } from '@psmr/core';
import type { Client } from './client.js';
import type { Run } from './run.js';

const RUN_OVERHEAD_BYTES = 512;

export interface AdmissionHost {
  /** Admits as much of the message as may go now, which is at least one command if it has any. */
  admitPart(client: Client, run: Run): void;
  weigh(client: Client, weightBytes: number): void;
  unweigh(weightBytes: number): void;
}

interface Waiter {
  readonly runs: Queue<Run>;
  /** What the first of them counts for against the leader's bound on waiting work. */
  weightBytes: number;
}

/** What a message waits for. */
type Obstacle = 'suspension' | 'room in the state' | 'its own commands' | 'room for results';

/**
 * Holds the messages that cannot be admitted yet. Clients take turns, a part of a message each, and
 * none is read from while it has a message here.
 */
export class AdmissionQueue {
  /** The state machine judges commands by its state, which is not worth judging by until these end. */
  suspensions = 0;
  private readonly host: AdmissionHost;
  private readonly reservations: Reservations | undefined;
  /** In the order of their turns. */
  private readonly waiters = new Map<Client, Waiter>();
  private roomAwaited = false;

  constructor(host: AdmissionHost, reservations: Reservations | undefined) {
    this.host = host;
    this.reservations = reservations;
  }

  get length(): number {
    return this.waiters.size;
  }

  add(client: Client, run: Run): void {
    let waiter = this.waiters.get(client);
    const othersFirst = client.account.needsCredit || (this.roomAwaited && run.writes.length > 0);
    if (!waiter && !othersFirst && !this.obstacleTo(client, run)) {
      this.host.admitPart(client, run);
      if (run.done) return;
    }
    if (!waiter) {
      waiter = { runs: new Queue(), weightBytes: 0 };
      this.waiters.set(client, waiter);
      client.hold('awaiting admission');
    }
    waiter.runs.push(run);
    client.unanswered++;
  }

  /** Admits all that can be admitted now. */
  advance(): void {
    this.roomAwaited = false;
    for (const [client, waiter] of this.waiters) {
      const run = waiter.runs.peek();
      if (!run || client.closed) {
        this.remove(client);
        continue;
      }
      const obstacle = this.obstacleTo(client, run);
      this.roomAwaited ||= obstacle === 'room in the state';
      // What waits for a client to read must not count as work, or it would stop all other clients.
      const weightless = obstacle === 'room for results';
      this.reweigh(client, waiter, weightless ? 0 : RUN_OVERHEAD_BYTES + run.sizeBytes);
      if (!obstacle) this.giveTurn(client, waiter, run);
    }
  }

  remove(client: Client): void {
    const waiter = this.waiters.get(client);
    if (!waiter) return;
    this.waiters.delete(client);
    this.reweigh(client, waiter, 0);
    client.release('awaiting admission');
  }

  private giveTurn(client: Client, waiter: Waiter, run: Run): void {
    try {
      this.host.admitPart(client, run);
    } catch (error) {
      if (!(error instanceof InputError)) throw error;
      client.end(['error', error.code, error.message]);
    }
    if (run.done) {
      waiter.runs.shift();
      client.unanswered--;
    }
    this.waiters.delete(client);
    this.waiters.set(client, waiter);
  }

  private obstacleTo(client: Client, { writes, reads }: Run): Obstacle | undefined {
    if (client.congested) return 'room for results';
    if (this.suspensions > 0) return 'suspension';
    if (reads.length > 0 && client.readWindow.free <= 0) return 'its own commands';
    if (writes.length > 0 && client.writeWindow.free <= 0) return 'its own commands';
    if (writes.length > 0 && this.reservations?.exhausted) return 'room in the state';
    return client.account.obtainRoom() ? undefined : 'room for results';
  }

  private reweigh(client: Client, waiter: Waiter, weightBytes: number): void {
    const addedBytes = weightBytes - waiter.weightBytes;
    waiter.weightBytes = weightBytes;
    if (addedBytes > 0) this.host.weigh(client, addedBytes);
    else if (addedBytes < 0) this.host.unweigh(-addedBytes);
  }
}
