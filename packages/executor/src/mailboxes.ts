import { copyBytes, type LogPosition, type Memory, memoryOf, Reader, Writer } from '@psmr/core';
import { NO_PAGE, PAGE_BYTES, PagePool, type PagePoolMemory } from './page-pool.js';

export interface MailboxMemory {
  readonly cells: Uint8Array;
  readonly pages: PagePoolMemory;
}

export type MutablePosition = { -readonly [Field in keyof LogPosition]: number };

// One cell for each ticket. Content that does not fit in the cell is in a chain of pages. Nothing
// here is atomic: a cell belongs to the thread that has its ticket, and tickets change hands through
// atomic operations. The main thread writes commands and a worker writes the reply.
const LENGTH = 0;
const FIRST_PAGE = 4;
/** Of a command. */
const TIME_MS = 8;
const SLOT = 16;
const OFFSET = 24;
const PUBLISHES = 32;
/** Of a reply, whose content ends with the command's event. */
const REFUSED = 8;
const REPLY_BYTES = 12;
const CONTENT = 36;
const CELL_BYTES = 256;
const CONTENT_BYTES_MAX = CELL_BYTES - CONTENT;

/** A byte string for each ticket, in shared memory. */
class Mailboxes {
  protected readonly cells: Memory;
  protected readonly pages: PagePool;
  private readonly reader = new Reader();
  private readonly gathered = new Writer();

  /** There are pages for two of the largest, so that one can be written while another is in use. */
  static allocate(window: number, contentBytesMax: number): MailboxMemory {
    return {
      cells: new Uint8Array(new SharedArrayBuffer(window * CELL_BYTES)),
      pages: PagePool.allocate(2 * contentBytesMax),
    };
  }

  constructor(memory: MailboxMemory) {
    this.cells = memoryOf(memory.cells);
    this.pages = new PagePool(memory.pages);
  }

  /** The content, on loan until the next call. */
  open(ticket: number): Reader {
    const { cells, pages, reader, gathered } = this;
    const cell = ticket * CELL_BYTES;
    const length = cells.view.getInt32(cell + LENGTH, true);
    gathered.reset();
    if (length <= CONTENT_BYTES_MAX) {
      return reader.focus(cells, cell + CONTENT, cell + CONTENT + length);
    }
    const page = cells.view.getInt32(cell + FIRST_PAGE, true);
    if (length <= PAGE_BYTES) {
      return reader.focus(pages.memory, page * PAGE_BYTES, page * PAGE_BYTES + length);
    }
    gathered.claim(length);
    pages.read(page, length, gathered);
    return reader.focus(gathered, 0, length);
  }

  discard(ticket: number): void {
    const { view } = this.cells;
    const cell = ticket * CELL_BYTES;
    const length = view.getInt32(cell + LENGTH, true);
    if (length > CONTENT_BYTES_MAX) this.pages.give(view.getInt32(cell + FIRST_PAGE, true), length);
  }

  protected fill(cell: number, from: Memory, start: number, end: number, block: boolean): boolean {
    const { cells, pages } = this;
    const length = end - start;
    if (length <= CONTENT_BYTES_MAX) {
      copyBytes(from, start, end, cells, cell + CONTENT);
    } else {
      const page = block ? pages.takeBlocking(length) : pages.take(length);
      if (page === NO_PAGE) return false;
      pages.write(page, from, start, end);
      cells.view.setInt32(cell + FIRST_PAGE, page, true);
    }
    cells.view.setInt32(cell + LENGTH, length, true);
    return true;
  }
}

export class Commands extends Mailboxes {
  /** Returns false when there is no room. */
  put(ticket: number, command: Reader, position: LogPosition, publishes: boolean): boolean {
    const { view } = this.cells;
    const cell = ticket * CELL_BYTES;
    view.setFloat64(cell + TIME_MS, position.timeMs, true);
    view.setFloat64(cell + SLOT, position.slot, true);
    view.setFloat64(cell + OFFSET, position.offset, true);
    view.setUint8(cell + PUBLISHES, publishes ? 1 : 0);
    return this.fill(cell, command, command.at, command.end, false);
  }

  position(ticket: number, into: MutablePosition): LogPosition {
    const { view } = this.cells;
    const cell = ticket * CELL_BYTES;
    into.timeMs = view.getFloat64(cell + TIME_MS, true);
    into.slot = view.getFloat64(cell + SLOT, true);
    into.offset = view.getFloat64(cell + OFFSET, true);
    return into;
  }

  publishes(ticket: number): boolean {
    return this.cells.view.getUint8(ticket * CELL_BYTES + PUBLISHES) === 1;
  }
}

export class Replies extends Mailboxes {
  /** Waits for room, which comes: pages are held only by replies on their way to the main thread. */
  put(ticket: number, reply: Writer, refused: boolean, event: Reader): void {
    const cell = ticket * CELL_BYTES;
    this.cells.view.setUint8(cell + REFUSED, refused ? 1 : 0);
    this.cells.view.setInt32(cell + REPLY_BYTES, reply.length, true);
    reply.rawFrom(event, event.at, event.end);
    this.fill(cell, reply, 0, reply.length, true);
  }

  /** Returns the reply, and points `event` at the event. Both are on loan until the next call. */
  split(ticket: number, event: Reader): Reader {
    const content = this.open(ticket);
    const replyEnd = content.at + this.cells.view.getInt32(ticket * CELL_BYTES + REPLY_BYTES, true);
    event.focus(content, replyEnd, content.end);
    content.end = replyEnd;
    return content;
  }

  refused(ticket: number): boolean {
    return this.cells.view.getUint8(ticket * CELL_BYTES + REFUSED) === 1;
  }
}
