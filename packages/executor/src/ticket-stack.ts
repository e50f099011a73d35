import type { ReadySink } from '@psmr/core';

/** Up to a window of tickets, private to one thread. */
export class TicketStack implements ReadySink {
  readonly tickets: Int32Array;
  length = 0;

  constructor(window: number) {
    this.tickets = new Int32Array(window);
  }

  push(ticket: number): void {
    this.tickets[this.length++] = ticket;
  }

  pop(): number {
    return this.tickets[--this.length]!;
  }
}
