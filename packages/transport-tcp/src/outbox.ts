import type { Socket } from 'node:net';
import { Queue, Writer } from '@psmr/core';
import { encodeFrame } from './encode.js';
import { descriptorOf, writeNow } from './write-now.js';

/** Behind an unfinished write, frames gather to this size, so a backlog is few large buffers. */
const BACKLOG_CHUNK_BYTES = 256 * 1024;
/**
 * A socket reports only whole writes, so what it cannot take at once goes in pieces, each of which
 * shows progress. TLS finishes one write in each turn of the event loop, and needs larger ones.
 */
const PIECE_BYTES = 64 * 1024;
const TLS_PIECE_BYTES = 512 * 1024;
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
  /** When the socket last took bytes that it had had no room for, which shows a reader at work. */
  progressAtMs = Number.NEGATIVE_INFINITY;
  private readonly socket: Socket;
  private readonly onSent: (bytes: number) => void;
  private readonly writing = new Queue<Writer>();
  private filling: Writer | undefined = undefined;
  /** The writer that is leaving, and how much of it has left. */
  private head: Writer | undefined = undefined;
  private headSentBytes = 0;
  /** The size of the write that the socket is working on, or 0. */
  private pieceBytes = 0;
  private pieceWaited = false;
  private isDue = false;
  private ending = false;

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
    if (this.pieceBytes === 0) this.write(0);
    else if (this.filling && this.filling.length >= BACKLOG_CHUNK_BYTES) {
      this.writing.push(this.filling);
      this.filling = undefined;
    }
  }

  /** Ends the socket once it has taken everything. */
  end(): void {
    this.ending = true;
    this.flush();
  }

  /** Writes until the socket is full or nothing is left, and reports that with `takenBytes`. */
  private write(takenBytes: number): void {
    const { socket } = this;
    let sentBytes = takenBytes;
    while (socket.writable && this.pieceBytes === 0) {
      const head = this.head ?? this.nextHead();
      if (!head) {
        if (this.ending) socket.end();
        break;
      }
      const bytes =
        socket.writableLength === 0
          ? writeNow(socket, descriptorOf(socket), head.bytes, this.headSentBytes, head.length)
          : 0;
      sentBytes += bytes;
      if (!this.advance(head, bytes)) this.writePiece(this.compacted(head));
    }
    if (sentBytes === 0) return;
    this.unsentBytes -= sentBytes;
    this.onSent(sentBytes);
  }

  private nextHead(): Writer | undefined {
    this.head = this.writing.shift() ?? this.filling;
    if (this.head === this.filling) this.filling = undefined;
    return this.head;
  }

  /** Says whether all of the head has left now. */
  private advance(head: Writer, bytes: number): boolean {
    this.headSentBytes += bytes;
    if (this.headSentBytes < head.length) return false;
    this.head = undefined;
    this.headSentBytes = 0;
    returnWriter(head);
    return true;
  }

  /** Moves the tail of a large buffer to a small one, so that `unsentBytes` reflects the memory held. */
  private compacted(head: Writer): Writer {
    const restBytes = head.length - this.headSentBytes;
    const mostlySent = this.headSentBytes > Math.max(restBytes, BACKLOG_CHUNK_BYTES);
    if (!mostlySent) return head;
    const rest = new Writer(restBytes);
    rest.rawFrom(head, this.headSentBytes, head.length);
    returnWriter(head);
    this.head = rest;
    this.headSentBytes = 0;
    return rest;
  }

  private writePiece(head: Writer): void {
    const { socket, headSentBytes: start } = this;
    const encrypted = 'encrypted' in socket;
    this.pieceBytes = Math.min(head.length - start, encrypted ? TLS_PIECE_BYTES : PIECE_BYTES);
    // Every write to a TLS socket comes here, so only a large one is taken for a sign of a backlog.
    this.pieceWaited = !encrypted || this.pieceBytes >= PIECE_BYTES;
    socket.write(head.bytes.subarray(start, start + this.pieceBytes), this.onWritten);
  }

  private readonly onWritten = (error?: Error | null): void => {
    const { head, pieceBytes } = this;
    if (error || !head || this.socket.destroyed) return;
    if (this.pieceWaited) this.progressAtMs = performance.now();
    this.pieceBytes = 0;
    this.advance(head, pieceBytes);
    this.write(pieceBytes);
  };
}
