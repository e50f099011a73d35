import {
  type AccessSet,
  checkedCount,
  type ReadySink,
  type Releaser,
  type Scheduler,
  type Shared,
} from '@psmr/core';
import { LINE_WORDS, sharedWords } from './words.js';

export interface SequentialSchedulerOptions {
  /** The most commands that can be pending. The default is 4,096. */
  readonly window?: number | undefined;
}

// PENDING is changed atomically by any thread. Then comes each ticket's successor, which the
// inserter writes before it counts that successor in.
const PENDING = 0;
const SUCCESSORS = LINE_WORDS;
const WINDOW_MAX = 2 ** 20;

/** Runs commands one at a time, in order, whatever their keys. */
export class SequentialScheduler implements Scheduler {
  readonly window: number;
  readonly ordersPrefixes = true;
  private readonly words: Int32Array;
  private lastTicket = 0;

  constructor({ window = 4096 }: SequentialSchedulerOptions = {}) {
    this.window = checkedCount('the window', window, WINDOW_MAX);
    this.words = sharedWords(SUCCESSORS + window);
  }

  insert(ticket: number, _access: AccessSet, ready: ReadySink): boolean {
    this.words[SUCCESSORS + this.lastTicket] = ticket;
    this.lastTicket = ticket;
    if (Atomics.add(this.words, PENDING, 1) === 0) ready.push(ticket);
    return true;
  }

  remove(ticket: number, ready: ReadySink): void {
    release(this.words, ticket, ready);
  }

  flush(_ready: ReadySink): void {
    // Nothing is held back.
  }

  isFree(_access: AccessSet): boolean {
    return Atomics.load(this.words, PENDING) === 0;
  }

  share(): Shared {
    return { module: import.meta.url, data: this.words };
  }
}

function release(words: Int32Array, ticket: number, ready: ReadySink): void {
  if (Atomics.sub(words, PENDING, 1) > 1) ready.push(words[SUCCESSORS + ticket]!);
}

export function attach(words: Int32Array): Releaser {
  return { remove: (ticket: number, ready: ReadySink): void => release(words, ticket, ready) };
}
