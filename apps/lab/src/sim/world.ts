import { Random } from '../random.js';

interface Event {
  readonly atMs: number;
  /** Breaks ties, so that events at one instant run in the order in which they were scheduled. */
  readonly order: number;
  run: (() => void) | undefined;
}

const RESOLVED = Promise.resolve();

/** Simulated time. Nothing happens but the events scheduled here, and the promises they settle. */
export class World {
  nowMs = 0;
  events = 0;
  readonly random: Random;
  /** A binary heap. */
  private readonly agenda: Event[] = [];
  private scheduled = 0;
  private failure: Error | undefined;

  constructor(seed: number) {
    this.random = new Random(seed);
  }

  after(delayMs: number, run: () => void): () => void {
    const event: Event = { atMs: this.nowMs + delayMs, order: this.scheduled++, run };
    const { agenda } = this;
    let at = agenda.length;
    for (; at > 0 && earlier(event, agenda[(at - 1) >> 1]!); at = (at - 1) >> 1) {
      agenda[at] = agenda[(at - 1) >> 1]!;
    }
    agenda[at] = event;
    return () => {
      event.run = undefined;
    };
  }

  sleep(delayMs: number): Promise<void> {
    return new Promise((resolve) => this.after(delayMs, resolve));
  }

  /** Ends the run with this error. For checks that are made where a throw would be caught. */
  fail(error: unknown): void {
    this.failure ??= error instanceof Error ? error : new Error(String(error));
  }

  /** Runs events until the script is done. */
  run<Value>(script: () => Promise<Value>, limitMs = 3_600_000): Promise<Value> {
    let outcome: { value: Value } | undefined;
    script().then(
      (value) => {
        outcome = { value };
      },
      (error) => this.fail(error),
    );
    return new Promise((resolve, reject) => {
      // A tick that is queued from a promise's continuation runs after all other continuations.
      const queueStep = (): void => process.nextTick(step);
      const step = (): void => {
        if (this.failure) reject(this.failure);
        else if (outcome) resolve(outcome.value);
        else {
          this.runNext(limitMs);
          void RESOLVED.then(queueStep);
        }
      };
      void RESOLVED.then(queueStep);
    });
  }

  private runNext(limitMs: number): void {
    let event = this.next();
    while (event && !event.run) event = this.next();
    try {
      if (!event?.run || event.atMs > limitMs) throw new Error('the simulation is stuck');
      this.nowMs = event.atMs;
      this.events++;
      event.run();
    } catch (error) {
      this.fail(error);
    }
  }

  private next(): Event | undefined {
    const { agenda } = this;
    const first = agenda[0];
    const last = agenda.pop();
    if (!last || last === first) return first;
    let at = 0;
    for (let child = 1; child < agenda.length; child = 2 * at + 1) {
      if (child + 1 < agenda.length && earlier(agenda[child + 1]!, agenda[child]!)) child++;
      if (!earlier(agenda[child]!, last)) break;
      agenda[at] = agenda[child]!;
      at = child;
    }
    agenda[at] = last;
    return first;
  }
}

function earlier(a: Event, b: Event): boolean {
  return a.atMs < b.atMs || (a.atMs === b.atMs && a.order < b.order);
}
