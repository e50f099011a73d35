import type { TicketStack } from './ticket-stack.js';
import { COUNTER_START, LINE_WORDS, NO_TICKET, sharedWords } from './words.js';

// TOP      a stack of finished tickets, linked through LINKS; workers push, the main thread takes all
// COUNT    tickets ever pushed; each worker adds to it after its push
// WAKE_AT  the COUNT at which the main thread wants to wake; only it writes this
// BELL     never changes; it is only waited on and notified
const TOP = 0;
const COUNT = 1;
const WAKE_AT = 2;
const BELL = 3;
const LINKS = LINE_WORDS;

/** Finished tickets on their way to the main thread. Each shows at once; only waking is put off. */
export class Completions {
  private readonly words: Int32Array;
  /** The main thread's own count. */
  private collected = COUNTER_START;

  static allocate(window: number): Int32Array {
    const words = sharedWords(LINKS + window);
    words[TOP] = NO_TICKET;
    words[COUNT] = words[WAKE_AT] = COUNTER_START;
    return words;
  }

  constructor(words: Int32Array) {
    this.words = words;
  }

  push(ticket: number): void {
    const { words } = this;
    let below: number;
    do {
      below = Atomics.load(words, TOP);
      words[LINKS + ticket] = below;
    } while (Atomics.compareExchange(words, TOP, below, ticket) !== below);
    const count = (Atomics.add(words, COUNT, 1) + 1) | 0;
    if (count === Atomics.load(words, WAKE_AT)) this.wake();
  }

  /** Moves every finished ticket to `into`, the oldest on top. */
  collect(into: TicketStack): void {
    let ticket = Atomics.exchange(this.words, TOP, NO_TICKET);
    for (; ticket !== NO_TICKET; ticket = this.words[LINKS + ticket]!) {
      into.push(ticket);
      this.collected = (this.collected + 1) | 0;
    }
  }

  /**
   * Resolves once `count` tickets await collection, or after the timeout. That is always in a later
   * turn of the event loop, so busy workers cannot keep the main thread from its sockets.
   */
  wait(count: number, timeoutMs: number): Promise<unknown> {
    const { words } = this;
    const { value } = Atomics.waitAsync(words, BELL, 0, timeoutMs);
    const target = (this.collected + count) | 0;
    Atomics.store(words, WAKE_AT, target);
    if (((Atomics.load(words, COUNT) - target) | 0) >= 0) this.wake();
    return Promise.resolve(value);
  }

  wake(): void {
    Atomics.notify(this.words, BELL);
  }
}
