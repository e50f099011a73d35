import { limits, type Position, Publisher, Queue, type Reader, Writer } from '@psmr/core';

const SPARE_WRITERS_MAX = 2;
/** An event that says only that anything may have changed. */
const ALL_LOST = Uint8Array.of(0xc0, 0xc4, 0);

/** Takes one command's event after another. It must not call `submit`. */
export interface EventSink {
  /** The event is appended to the writer that this returns. It may turn out to be empty. */
  open(position: Position): Writer;
  close(): void;
}

/** The writes of one slot that have been handed to the workers. */
export interface OpenSlot {
  readonly slot: number;
  running: number;
  /** Those of its commands, in order, and how many of these have gone to the sink without being held. */
  readonly offsets: number[];
  given: number;
  /** The events of those that have finished, as ranges of `bytes`. An empty range is a lost event. */
  readonly events: { offset: number; start: number; end: number }[];
  bytes: Writer | undefined;
}

/** Puts the events of commands that finish in any order back into the order of the log. */
export class EventOrder {
  private readonly sink: EventSink;
  private readonly open = new Queue<OpenSlot>();
  private readonly spareWriters: Writer[] = [];
  private readonly publisher = new Publisher();
  private heldBytes = 0;

  constructor(sink: EventSink) {
    this.sink = sink;
  }

  /** The earliest slot that has events still to come. */
  get firstOpenSlot(): number | undefined {
    return this.open.peek()?.slot;
  }

  begin({ slot, offset }: Position): OpenSlot {
    let last = this.open.peek(this.open.length - 1);
    if (last?.slot !== slot) {
      last = { slot, running: 0, offsets: [], given: 0, events: [], bytes: undefined };
      this.open.push(last);
    }
    last.running++;
    last.offsets.push(offset);
    return last;
  }

  finish(open: OpenSlot, offset: number, event: Reader): void {
    if (open === this.open.peek() && open.offsets[open.given] === offset) {
      open.given++;
      this.sink.open({ slot: open.slot, offset }).rawFrom(event, event.at, event.end);
      this.sink.close();
    } else if (!event.done) this.hold(open, offset, event);
    open.running--;
    while (this.open.peek()?.running === 0) this.release(this.open.shift()!);
  }

  /** For a command that runs as it is submitted. With none ahead of it, it writes straight to the sink. */
  beginInline(position: Position): Publisher {
    this.publisher.begin(this.open.length === 0 ? this.sink.open(position) : undefined);
    return this.publisher;
  }

  finishInline({ slot, offset }: Position): void {
    const event = this.publisher.event();
    if (this.open.length === 0) this.sink.close();
    else if (!event.done) this.finish(this.begin({ slot, offset }), offset, event);
  }

  /** To wait for room would be to wait for the slow command that is ahead, so an event without any is lost. */
  private hold(open: OpenSlot, offset: number, event: Reader): void {
    open.bytes ??= this.spareWriters.pop() ?? new Writer();
    const { bytes } = open;
    const start = bytes.length;
    if (this.heldBytes <= 4 * limits.eventBytesMax) bytes.rawFrom(event, event.at, event.end);
    this.heldBytes += bytes.length - start;
    open.events.push({ offset, start, end: bytes.length });
  }

  private release({ slot, events, bytes }: OpenSlot): void {
    if (!bytes) return;
    for (const { offset, start, end } of events.sort((a, b) => a.offset - b.offset)) {
      const out = this.sink.open({ slot, offset });
      if (start === end) out.raw(ALL_LOST);
      else out.rawFrom(bytes, start, end);
      this.sink.close();
    }
    this.heldBytes -= bytes.length;
    bytes.reset();
    if (this.spareWriters.length < SPARE_WRITERS_MAX) this.spareWriters.push(bytes);
  }
}
