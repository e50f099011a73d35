import { copyBytes, lock, type Memory, memoryOf, unlock } from '@psmr/core';
import { LINE_WORDS, sharedWords } from './words.js';

export interface PagePoolMemory {
  readonly words: Int32Array;
  readonly bytes: Uint8Array;
}

export const PAGE_BYTES = 2048;
export const NO_PAGE = -1;

// LOCK guards FIRST_FREE, FREE_COUNT and the LINKS of free pages. A page that is taken, and its link,
// belong to whoever holds the chain. A thread that must wait for room draws a number from NEXT_TURN,
// and sleeps, holding no lock, until TURN reaches it.
const LOCK = 0;
const FIRST_FREE = 1;
const FREE_COUNT = 2;
const TURN = 3;
const NEXT_TURN = 4;
const LINKS = LINE_WORDS;

const pagesFor = (lengthBytes: number): number => Math.ceil(lengthBytes / PAGE_BYTES);

/**
 * Holds byte strings as chains of pages, which cannot fragment. The page freed last is used first,
 * so only as much memory is ever touched as was once needed at one time.
 */
export class PagePool {
  readonly memory: Memory;
  private readonly words: Int32Array;

  static allocate(sizeBytes: number): PagePoolMemory {
    const pages = pagesFor(sizeBytes);
    const words = sharedWords(LINKS + pages);
    for (let page = 0; page < pages; page++) words[LINKS + page] = page + 1;
    words[FREE_COUNT] = pages;
    return { words, bytes: new Uint8Array(new SharedArrayBuffer(pages * PAGE_BYTES)) };
  }

  constructor({ words, bytes }: PagePoolMemory) {
    this.words = words;
    this.memory = memoryOf(bytes);
  }

  /** Takes all the pages needed or none, so that two takers cannot each hold half. */
  take(lengthBytes: number): number {
    const { words } = this;
    const count = pagesFor(lengthBytes);
    let first = NO_PAGE;
    lock(words, LOCK);
    if (Atomics.load(words, FREE_COUNT) >= count) {
      first = words[FIRST_FREE]!;
      words[FIRST_FREE] = this.next(this.last(first, count));
      Atomics.sub(words, FREE_COUNT, count);
    }
    unlock(words, LOCK);
    return first;
  }

  /**
   * Blocks until there is room, however long the main thread takes to make it. Takers wait in turn,
   * so small ones cannot starve a large one.
   */
  takeBlocking(lengthBytes: number): number {
    const { words } = this;
    let first = this.hasWaiters() ? NO_PAGE : this.take(lengthBytes);
    if (first !== NO_PAGE) return first;

    const turn = Atomics.add(words, NEXT_TURN, 1);
    for (let now = Atomics.load(words, TURN); now !== turn; now = Atomics.load(words, TURN)) {
      Atomics.wait(words, TURN, now);
    }
    for (first = this.take(lengthBytes); first === NO_PAGE; first = this.take(lengthBytes)) {
      const free = Atomics.load(words, FREE_COUNT);
      if (free < pagesFor(lengthBytes)) Atomics.wait(words, FREE_COUNT, free);
    }
    Atomics.add(words, TURN, 1);
    Atomics.notify(words, TURN);
    return first;
  }

  give(first: number, lengthBytes: number): void {
    const { words } = this;
    const count = pagesFor(lengthBytes);
    const last = this.last(first, count);
    lock(words, LOCK);
    words[LINKS + last] = words[FIRST_FREE]!;
    words[FIRST_FREE] = first;
    Atomics.add(words, FREE_COUNT, count);
    unlock(words, LOCK);
    if (this.hasWaiters()) Atomics.notify(words, FREE_COUNT);
  }

  write(first: number, from: Memory, start: number, end: number): void {
    for (let at = start, page = first; at < end; at += PAGE_BYTES, page = this.next(page)) {
      copyBytes(from, at, Math.min(at + PAGE_BYTES, end), this.memory, page * PAGE_BYTES);
    }
  }

  /** Copies a chain to the start of `to`. */
  read(first: number, lengthBytes: number, to: Memory): void {
    for (let at = 0, page = first; at < lengthBytes; at += PAGE_BYTES, page = this.next(page)) {
      const start = page * PAGE_BYTES;
      copyBytes(this.memory, start, start + Math.min(PAGE_BYTES, lengthBytes - at), to, at);
    }
  }

  private hasWaiters(): boolean {
    return Atomics.load(this.words, TURN) !== Atomics.load(this.words, NEXT_TURN);
  }

  private next(page: number): number {
    return this.words[LINKS + page]!;
  }

  private last(first: number, count: number): number {
    let page = first;
    for (let i = 1; i < count; i++) page = this.next(page);
    return page;
  }
}
