import { type Position, Queue, Reader, revisions, Writer } from '@psmr/core';
import type { EventSink } from '@psmr/executor';

const CHUNK_BYTES_MAX = 1024 * 1024;
const SPARE_CHUNKS_MAX = 3;
// A record is: slot (f64) | offset (u32) | length (u32) | the event
const OFFSET = 8;
const LENGTH = 12;
const EVENT = 16;

interface Chunk {
  /** The address of its first record. */
  readonly start: number;
  records: Writer;
  /** The position of its last event, or until it has one, of the event before. */
  readonly last: { slot: number; offset: number };
}

export function isAfter(a: Position, b: Position): boolean {
  return a.slot > b.slot || (a.slot === b.slot && a.offset > b.offset);
}

export function endOfSlot(slot: number): Position {
  return { slot, offset: slot === 0 ? 0 : revisions.offsetMax };
}

/** One event of the history. It is on loan. */
export class HistoryRecord implements Position {
  slot = 0;
  offset = 0;
  address = 0;
  readonly event = new Reader();
}

/** The latest events, in the order of the log. An address counts the bytes that have ever been appended. */
export class History implements EventSink {
  /** Every event after this is here. */
  floor: Position;
  /** The addresses of the first record, and of the next to come. */
  start = 0;
  end = 0;
  private readonly bytesMax: number;
  private readonly chunkBytes: number;
  private readonly chunks = new Queue<Chunk>();
  private readonly spares: Writer[] = [];
  private readonly record = new HistoryRecord();
  private tail: Chunk | undefined;
  /** Where in the tail the latest record begins. */
  private openAt = 0;

  constructor(bytesMax: number, slot: number) {
    this.bytesMax = bytesMax;
    this.chunkBytes = Math.min(CHUNK_BYTES_MAX, Math.ceil(bytesMax / 8));
    this.floor = endOfSlot(slot);
  }

  get sizeBytes(): number {
    return this.end - this.start;
  }

  /** The position of the latest event, or the floor. */
  get last(): Position {
    return this.tail ? { ...this.tail.last } : this.floor;
  }

  open({ slot, offset }: Position): Writer {
    const { tail } = this;
    const { records } = tail && tail.records.length < this.chunkBytes ? tail : this.addChunk();
    const at = records.claim(EVENT);
    records.view.setFloat64(at, slot, true);
    records.view.setUint32(at + OFFSET, offset, true);
    this.openAt = at;
    return records;
  }

  close(): void {
    const { records, last, start } = this.tail!;
    const { view } = records;
    const at = this.openAt;
    const eventBytes = records.length - at - EVENT;
    if (eventBytes === 0) records.length = at;
    else {
      view.setUint32(at + LENGTH, eventBytes, true);
      last.slot = view.getFloat64(at, true);
      last.offset = view.getUint32(at + OFFSET, true);
    }
    this.end = start + records.length;
    // A large event that was taken back has left memory behind, which the bound would not count.
    const bytesMax = 2 * Math.max(this.chunkBytes, records.length);
    if (records.bytes.length <= bytesMax + EVENT) return;
    this.tail!.records = new Writer(bytesMax);
    this.tail!.records.raw(records.written());
  }

  /** Drops the oldest events, down to the bound. The latest chunk stays, whatever its size. */
  trim(): void {
    while (this.sizeBytes > this.bytesMax && this.chunks.length > 1) this.dropOldest();
  }

  /** The state has been replaced by that of this slot, so what led there is not known. */
  restart(slot: number): void {
    while (this.chunks.length > 0) this.dropOldest();
    this.tail = undefined;
    this.floor = endOfSlot(slot);
    // Even a reader that had reached the end has missed something.
    this.start = ++this.end;
  }

  /** Shows `visit` the records from that address on. Returns the address of the one that it said false to, or the end. */
  scan(address: number, visit: (record: HistoryRecord) => boolean): number {
    const { record, chunks } = this;
    if (address === this.end) return address;
    for (let i = this.lastChunkWhere(({ start }) => start <= address); i < chunks.length; i++) {
      const { start, records } = chunks.peek(i)!;
      const { view } = records;
      for (let at = Math.max(0, address - start); at < records.length; ) {
        const end = at + EVENT + view.getUint32(at + LENGTH, true);
        record.slot = view.getFloat64(at, true);
        record.offset = view.getUint32(at + OFFSET, true);
        record.address = start + at;
        record.event.focus(records, at + EVENT, end);
        if (!visit(record)) return record.address;
        at = end;
      }
    }
    return this.end;
  }

  /** The address of the first event after that position. */
  seek(after: Position): number {
    const chunk = this.chunks.peek(this.lastChunkWhere(({ last }) => !isAfter(last, after)) + 1);
    return chunk ? this.scan(chunk.start, (record) => !isAfter(record, after)) : this.end;
  }

  /** The test must hold for the chunks up to some point, and for none after it. Returns -1 for none. */
  private lastChunkWhere(test: (chunk: Chunk) => boolean): number {
    let [low, high] = [-1, this.chunks.length];
    while (high - low > 1) {
      const middle = (low + high) >> 1;
      if (test(this.chunks.peek(middle)!)) low = middle;
      else high = middle;
    }
    return low;
  }

  /** The event that fills a chunk may be of any size. Mostly it fits the second half, which is otherwise never touched. */
  private addChunk(): Chunk {
    const records = this.spares.pop() ?? new Writer(2 * this.chunkBytes);
    this.tail = { start: this.end, records, last: { ...this.last } };
    this.chunks.push(this.tail);
    return this.tail;
  }

  private dropOldest(): void {
    const { start, records, last } = this.chunks.shift()!;
    this.start = start + records.length;
    this.floor = last;
    records.length = 0;
    const fits = records.bytes.length === 2 * this.chunkBytes;
    if (fits && this.spares.length < SPARE_CHUNKS_MAX) this.spares.push(records);
  }
}
