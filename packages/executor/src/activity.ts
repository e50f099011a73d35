import { LINE_WORDS, NO_TICKET, sharedWords } from './words.js';

// A cache line for each worker, which only that worker writes for as long as it lives.
//
// RUNNING  the ticket that it is executing
// BUSY_NS  64 bits: the time it has been awake. While it is awake the clock has been subtracted, which
//          makes the word negative, and a reader adds the clock back. So no command reads the clock.
const RUNNING = 0;
const BUSY_NS = 1;

/** What one worker is doing, for metrics and watchdogs. */
export class Activity {
  private readonly words: Int32Array;
  private readonly longWords: BigInt64Array;

  static allocate(workers: number): Int32Array {
    const words = sharedWords(workers * LINE_WORDS);
    for (let line = 0; line < words.length; line += LINE_WORDS) words[line + RUNNING] = NO_TICKET;
    return words;
  }

  constructor(words: Int32Array, worker: number) {
    this.words = words.subarray(worker * LINE_WORDS, (worker + 1) * LINE_WORDS);
    this.longWords = new BigInt64Array(words.buffer, this.words.byteOffset, LINE_WORDS / 2);
  }

  get ticket(): number {
    return Atomics.load(this.words, RUNNING);
  }

  set ticket(ticket: number) {
    Atomics.store(this.words, RUNNING, ticket);
  }

  get busyMs(): number {
    const busyNs = Atomics.load(this.longWords, BUSY_NS);
    return Number(busyNs < 0n ? busyNs + process.hrtime.bigint() : busyNs) / 1e6;
  }

  startClock(): void {
    Atomics.sub(this.longWords, BUSY_NS, process.hrtime.bigint());
  }

  /** For a worker that was cut off, and so could not say that it stopped. */
  end(): void {
    this.ticket = NO_TICKET;
    if (Atomics.load(this.longWords, BUSY_NS) < 0n) this.stopClock();
  }

  stopClock(): void {
    Atomics.add(this.longWords, BUSY_NS, process.hrtime.bigint());
  }
}
