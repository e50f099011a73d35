import type { Socket } from 'node:net';
import { descriptorOf, writeNow } from '@psmr/transport-tcp/internal';
import { ReplyWriter } from '../protocol/reply-writer.js';
import { shrinkToFit } from './shrink-to-fit.js';
import { queuedBytesOf } from './sockets.js';

/** A socket that is behind gets replies in pieces this large, because each write has a cost of its own. */
const PIECE_BYTES = 64 * 1024;
const SPARES_MAX = 64;
const SPARE_BYTES_MAX = 256 * 1024;

// Connections share their buffers, so an idle one holds none and a busy one finds one in the cache.
const spares: ReplyWriter[] = [];

/** One connection's encoded replies, in order, until the operating system has taken them. */
export class OutputBuffer {
  private readonly socket: Socket;
  private readonly descriptor: number;
  private borrowed: ReplyWriter | undefined = undefined;
  /** The socket's stream may have writes waiting. */
  private streaming = false;
  private flushedBytes = 0;

  constructor(socket: Socket) {
    this.socket = socket;
    this.descriptor = descriptorOf(socket);
  }

  /** Returns the writer for the next replies, which is good until the next `flush`. */
  open(): ReplyWriter {
    this.borrowed ??= spares.pop() ?? new ReplyWriter();
    return this.borrowed;
  }

  /** Whether there are replies that are worth a write now. */
  get worthFlushing(): boolean {
    const length = this.borrowed?.buffer.length ?? 0;
    const behind = this.streaming && this.socket.writableNeedDrain;
    return length >= (behind ? PIECE_BYTES : 1);
  }

  get unsentBytes(): number {
    return this.streamBytes + (this.borrowed?.buffer.length ?? 0);
  }

  /** A count that moves whenever the system takes replies, and only then. */
  get takenBytes(): number {
    return this.flushedBytes - this.streamBytes - queuedBytesOf(this.socket);
  }

  get heldBytes(): number {
    return this.streamBytes + (this.borrowed?.buffer.bytes.length ?? 0);
  }

  flush(): void {
    if (!this.borrowed) return;
    const { buffer } = this.borrowed;
    const taken =
      this.streamBytes === 0
        ? writeNow(this.socket, this.descriptor, buffer.bytes, 0, buffer.length)
        : 0;
    this.flushedBytes += buffer.length;
    this.streaming = taken < buffer.length || this.streamBytes > 0;
    if (taken < buffer.length) this.socket.write(Buffer.from(buffer.written().subarray(taken)));
    this.discard();
  }

  /** Gives back the buffer, with whatever has not been flushed. */
  discard(): void {
    const { borrowed } = this;
    this.borrowed = undefined;
    if (!borrowed || borrowed.buffer.bytes.length > SPARE_BYTES_MAX) return;
    borrowed.buffer.length = 0;
    if (spares.length < SPARES_MAX) spares.push(borrowed);
  }

  shrink(): void {
    if (this.borrowed) this.borrowed.buffer = shrinkToFit(this.borrowed.buffer);
  }

  private get streamBytes(): number {
    return this.streaming ? this.socket.writableLength : 0;
  }
}
