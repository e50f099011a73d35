import { Queue } from '@psmr/core';
import type { Leadership } from '@psmr/paxos';

interface Waiter {
  readonly round: number;
  slot: number;
  readonly onOpen: () => void;
}

/**
 * Holds a read until a quorum has confirmed, after the read arrived, that this replica still leads,
 * and until all that was chosen by then has been applied. It trusts no clock and writes nothing.
 */
export class ReadGate {
  private readonly leadership: Leadership;
  private readonly unconfirmed = new Queue<Waiter>();
  private readonly unapplied = new Queue<Waiter>();

  constructor(leadership: Leadership) {
    this.leadership = leadership;
  }

  enter(onOpen: () => void): void {
    this.unconfirmed.push({ round: this.leadership.requestRound(), slot: 0, onOpen });
  }

  /** Returns true if it let anything through. */
  advance(commitIndex: number, appliedSlot: number): boolean {
    const { unconfirmed, unapplied } = this;
    const { confirmedRound } = this.leadership;
    for (let next = unconfirmed.peek(); next && next.round <= confirmedRound; ) {
      next.slot = commitIndex;
      unapplied.push(next);
      unconfirmed.shift();
      next = unconfirmed.peek();
    }
    const waiting = unapplied.length;
    while ((unapplied.peek()?.slot ?? Number.POSITIVE_INFINITY) <= appliedSlot) {
      unapplied.shift()?.onOpen();
    }
    return unapplied.length < waiting;
  }
}
