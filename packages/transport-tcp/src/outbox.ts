import type { Socket } from 'node:net';
import { Queue, Writer } from '@psmr/core';
import { encodeFrame } from './encode.js';
import { writeNow } from './write-now.js';

/** Behind an unfinished write, frames gather to this size, so a backlog is few large buffers. */
const BACKLOG_CHUNK_BYTES = 256 * 1024;
const SPARE_BYTES_MAX = 16 * 1024 * 1024;

// All connections share their buffers, so an idle one holds none and a busy one allocates none.
const spareWriters: Writer[] = [];
let spareBytes = 0;

function borrowWriter(): Writer {
  const writer = spareWriters.pop();
  if (!writer) return new Writer(1024);
  spareBytes -= writer.bytes.length;
  return writer;
}

function returnWriter(writer: Writer): void {
  writer.reset();
  if (spareBytes + writer.bytes.length > SPARE_BYTES_MAX) return;
  spareBytes += writer.bytes.length;
  spareWriters.push(writer);
}

const due = new Queue<Outbox>();

function flushDue(): void {
  for (let outbox = due.shift(); outbox; outbox = due.shift()) outbox.flush();
}

/** Turns the sends of one synchronous run into one write. Its owner bounds `unsentBytes`. */
export class Outbox {
  /** Encoded, and not yet taken by the operating system. */
  unsentBytes = 0;
  private readonly socket: Socket;
  private readonly onSent: (bytes: number) => void;
  private readonly writing = new Queue<Writer>();
  private filling: Writer | undefined = undefined;
  private isDue = false;

  constructor(socket: Socket, onSent: (bytes: number) => void) {
    this.socket = socket;
    this.onSent = onSent;
  }

  add(message: unknown): void {
    this.filling ??= borrowWriter();
    const before = this.filling.length;
    encodeFrame(this.filling, message);
    this.unsentBytes += this.filling.length - before;
    if (this.isDue) return;
    this.isDue = true;
    due.push(this);
    if (due.length === 1) process.nextTick(flushDue);
  }

  flush(): void {
    this.isDue = false;
    if (this.writing.length === 0 || (this.filling?.length ?? 0) >= BACKLOG_CHUNK_BYTES) {
      this.write();
    }
  }

  end(): void {
    this.write();
    this.socket.end();
  }

  private write(): void {
    const writer = this.filling;
    this.filling = undefined;
    if (!writer || !this.socket.writable) return;
    const taken =
      this.writing.length === 0 ? writeNow(this.socket, writer.bytes, writer.length) : 0;
    this.writing.push(writer);
    if (taken === writer.length) this.onWritten();
    else this.socket.write(writer.bytes.subarray(taken, writer.length), this.onWritten);
  }

  private readonly onWritten = (error?: Error | null): void => {
    const writer = this.writing.shift();
    if (error || !writer || this.socket.destroyed) return;
    const bytes = writer.length;
    this.unsentBytes -= bytes;
    returnWriter(writer);
    if (this.writing.length === 0 && !this.isDue) this.write();
    this.onSent(bytes);
  };
}
