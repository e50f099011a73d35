import { type Acceptance, type Changes, invariant, type Standing } from '@psmr/core';
import type { Message } from './messages.js';

export interface Envelope {
  readonly to: number;
  readonly message: Message;
}

export interface Effects {
  /** May be sent at once: a message that depends on the disk is held back until `persisted`. */
  readonly messages: readonly Envelope[];
  /** Make these durable, then call `persisted`. Several may be under way; they finish in order. */
  readonly changes: Changes | undefined;
  /**
   * Fetch that replica's snapshot and pass it to `installSnapshot`. It is usable only if the
   * replica's `promised` was no higher than `ballot` once it had opened the snapshot.
   */
  readonly fetchSnapshot: { readonly from: number; readonly ballot: number } | undefined;
}

/** For those that send messages and store nothing. */
export type Sender = Pick<Outbox, 'send'>;

/** Collects effects, and holds back what must wait until the disk has caught up. */
export class Outbox {
  /** For how long the disk has had work and finished none of it. */
  stalledTicks = 0;
  private messages: Envelope[] = [];
  private fetchSnapshot: Effects['fetchSnapshot'];
  private standing: Standing | undefined;
  private acceptances: Acceptance[] = [];
  /** What waits for the changes not yet taken. */
  private waiting: (() => void)[] = [];
  /** What waits for each of the changes under way, oldest first. */
  private readonly underWay: (() => void)[][] = [];

  tick(): void {
    if (this.underWay.length > 0) this.stalledTicks++;
  }

  send(to: number, message: Message): void {
    this.messages.push({ to, message });
  }

  requestSnapshot(from: number, ballot: number): void {
    this.fetchSnapshot = { from, ballot };
  }

  storeStanding(standing: Standing): void {
    this.standing = standing;
  }

  storeAcceptance(acceptance: Acceptance): void {
    this.acceptances.push(acceptance);
  }

  /** Runs the action once everything stored so far is durable. */
  afterSync(action: () => void): void {
    const waiting = this.dirty ? this.waiting : this.underWay.at(-1);
    if (waiting) waiting.push(action);
    else action();
  }

  persisted(): void {
    const actions = this.underWay.shift();
    invariant(actions, 'persisted() follows an effect with changes');
    this.stalledTicks = 0;
    for (const action of actions) action();
  }

  take(commitIndex: number): Effects {
    const { messages, standing, acceptances, fetchSnapshot } = this;
    const changes = this.dirty ? { standing, acceptances, commitIndex } : undefined;
    if (changes) {
      this.underWay.push(this.waiting);
      this.waiting = [];
      this.standing = undefined;
      this.acceptances = [];
    }
    this.messages = [];
    this.fetchSnapshot = undefined;
    return { messages, changes, fetchSnapshot };
  }

  private get dirty(): boolean {
    return this.standing !== undefined || this.acceptances.length > 0;
  }
}
