import { Queue } from '@psmr/core';
import type { Leadership } from '@psmr/paxos';

interface Waiter {
  readonly round: number;
  slot: number;
  readonly onReadable: () => void;
}

/**
 * Holds a read until a quorum has confirmed, after the read arrived, that this replica still leads.
 * The commit index of that moment is the read's index, and the read runs once that slot is applied.
 * This trusts no clock and writes nothing.
 */
export class ReadIndex {
  private readonly leadership: Leadership;
  private readonly unconfirmed = new Queue<Waiter>();
  private readonly unapplied = new Queue<Waiter>();

  constructor(leadership: Leadership) {
    this.leadership = leadership;
  }

  request(onReadable: () => void): void {
    this.unconfirmed.push({ round: this.leadership.requestRound(), slot: 0, onReadable });
  }

  /** Returns true if it let anything through. */
  advance(commitIndex: number, appliedSlot: number): boolean {
    const { unconfirmed, unapplied } = this;
    const { confirmedRound } = this.leadership;
    while ((unconfirmed.peek()?.round ?? Number.POSITIVE_INFINITY) <= confirmedRound) {
      const read = unconfirmed.shift() as Waiter;
      read.slot = commitIndex;
      unapplied.push(read);
    }
    const waiting = unapplied.length;
    while ((unapplied.peek()?.slot ?? Number.POSITIVE_INFINITY) <= appliedSlot) {
      unapplied.shift()?.onReadable();
    }
    return unapplied.length < waiting;
  }
}
