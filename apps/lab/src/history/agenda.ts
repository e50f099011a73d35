import { signature } from './actions.js';
import { type Step, tally } from './steps.js';
import type { Operation } from './types.js';

export interface Entry {
  readonly step: Step;
  /** Its place in the order of starts. */
  readonly rank: number;
  /** For a step that may never have happened, its operation's bit in `Agenda.used`; otherwise 0. */
  readonly bit: bigint;
  previous: Entry | undefined;
  next: Entry | undefined;
}

/** The steps that are not yet in the order. They are put back in the reverse order of their taking. */
export class Agenda {
  /** Heads the list, by start, of the steps that must happen. */
  first: Entry | undefined;
  /** The optional operations that have been taken. */
  used = 0n;
  /** Optional steps by start, in lists of steps that have the same effect. */
  private readonly optional: Entry[][];

  constructor(steps: readonly Step[]) {
    const alike = new Map<string | Step, Entry[]>();
    const bits = new Map<Operation, bigint>();
    let last: Entry | undefined;
    for (const [rank, step] of steps.toSorted((a, b) => a.start - b.start).entries()) {
      if (step.deadline < Infinity) {
        const entry: Entry = { step, rank, bit: 0n, previous: last, next: undefined };
        this.link(entry);
        last = entry;
        continue;
      }
      const bit = bits.get(step.operation) ?? 1n << BigInt(bits.size);
      bits.set(step.operation, bit);
      const effect = step.hasRival ? step : step.actions.map(signature).join();
      if (!alike.has(effect)) alike.set(effect, []);
      alike.get(effect)!.push({ step, rank, bit, previous: undefined, next: undefined });
    }
    this.optional = [...alike.values()];
  }

  /** Optional steps never expire, so of those with one effect the earliest is as good as any. */
  optionalStartedBy(time: number): Entry[] {
    const entries: Entry[] = [];
    for (const alike of this.optional) {
      if (alike[0]!.step.start > time) break;
      const entry = this.firstUnused(alike);
      if (entry && entry.step.start <= time) entries.push(entry);
    }
    return entries;
  }

  take(entry: Entry): void {
    tally(entry.step, -1);
    const { previous, next } = entry;
    if (entry.step.deadline === Infinity) this.used |= entry.bit;
    else if (previous) previous.next = next;
    else this.first = next;
    if (next) next.previous = previous;
  }

  putBack(entry: Entry): void {
    tally(entry.step, 1);
    if (entry.step.deadline === Infinity) this.used &= ~entry.bit;
    else this.link(entry);
  }

  private link(entry: Entry): void {
    if (entry.previous) entry.previous.next = entry;
    else this.first = entry;
    if (entry.next) entry.next.previous = entry;
  }

  /** The used entries of a list are a prefix of it. */
  private firstUnused(alike: readonly Entry[]): Entry | undefined {
    let low = 0;
    let high = alike.length;
    while (low < high) {
      const middle = (low + high) >>> 1;
      if (this.used & alike[middle]!.bit) low = middle + 1;
      else high = middle;
    }
    return alike[low];
  }
}
