import { lock, unlock } from '@psmr/core';
import type { TicketStack } from './ticket-stack.js';
import { COUNTER_START, LINE_WORDS, NO_TICKET, sharedWords } from './words.js';

// HEAD      tickets taken; workers advance it by compare-and-swap
// TAIL      tickets published; written, like the ring, under PUBLISHING
// SLEEPERS  workers in `sleep`, which wait for SIGNAL to change
// CLOSED    set once, by the main thread
//
// The ring holds a whole window, so it is never full, and a cell is written again only after HEAD
// has passed it: a worker that read such a cell late fails its swap.
const HEAD = 0;
const TAIL = LINE_WORDS;
const PUBLISHING = TAIL + 1;
const SLEEPERS = 2 * LINE_WORDS;
const SIGNAL = SLEEPERS + 1;
const CLOSED = 3 * LINE_WORDS;
const RING = 4 * LINE_WORDS;

/**
 * Tickets that may run. They are published in runs but taken singly, so that none is ever stuck
 * behind a slow command while a worker is idle.
 */
export class ReadyQueue {
  private readonly words: Int32Array;
  private readonly mask: number;

  static allocate(window: number): Int32Array {
    const words = sharedWords(RING + 2 ** Math.ceil(Math.log2(window)));
    words[HEAD] = words[TAIL] = words[SIGNAL] = COUNTER_START;
    return words;
  }

  constructor(words: Int32Array) {
    this.words = words;
    this.mask = words.length - RING - 1;
  }

  isClosed(): boolean {
    return Atomics.load(this.words, CLOSED) === 1;
  }

  /** A count that changes whenever a ticket is taken. */
  taken(): number {
    return Atomics.load(this.words, HEAD);
  }

  isEmpty(): boolean {
    return this.taken() === Atomics.load(this.words, TAIL);
  }

  /** Publishes the tickets from index `from` on, and wakes a worker for each. */
  publish(run: TicketStack, from: number): void {
    const { words, mask } = this;
    if (run.length <= from) return;
    lock(words, PUBLISHING);
    let tail = Atomics.load(words, TAIL);
    for (let i = from; i < run.length; i++, tail = (tail + 1) | 0) {
      words[RING + (tail & mask)] = run.tickets[i]!;
    }
    Atomics.store(words, TAIL, tail);
    unlock(words, PUBLISHING);
    if (Atomics.load(words, SLEEPERS) > 0) this.wake(run.length - from);
  }

  take(): number {
    const { words } = this;
    let head = this.taken();
    while (head !== Atomics.load(words, TAIL)) {
      const ticket = words[RING + (head & this.mask)]!;
      const seen = Atomics.compareExchange(words, HEAD, head, (head + 1) | 0);
      if (seen === head) return ticket;
      head = seen;
    }
    return NO_TICKET;
  }

  /** Returns when there may be something to take, or the queue is closed. */
  sleep(): void {
    const { words } = this;
    const signal = Atomics.load(words, SIGNAL);
    Atomics.add(words, SLEEPERS, 1);
    if (this.isEmpty() && !this.isClosed()) Atomics.wait(words, SIGNAL, signal);
    Atomics.sub(words, SLEEPERS, 1);
  }

  close(): void {
    Atomics.store(this.words, CLOSED, 1);
    this.wake(Number.POSITIVE_INFINITY);
  }

  private wake(count: number): void {
    Atomics.add(this.words, SIGNAL, 1);
    Atomics.notify(this.words, SIGNAL, count);
  }
}
