import { writeSync } from 'node:fs';
import type { Socket } from 'node:net';
import { fitted } from './fitted.js';
import { Output } from './output.js';
import { handleOf, queuedBytesOf } from './sockets.js';

/** A socket that is behind gets replies in pieces this large, for each costs more than its bytes. */
const PIECE_BYTES = 64 * 1024;
const SPARES_MAX = 64;
const SPARE_BYTES_MAX = 256 * 1024;

// Connections share their buffers, so an idle one holds none and a busy one finds one in the cache.
const spares: Output[] = [];

/** One connection's replies, from the moment that their turn has come until the system has them. */
export class Outlet {
  private readonly socket: Socket;
  /** Writing straight to it spares the stream's bookkeeping, which costs as much as the call. */
  private readonly fd: number;
  private borrowed: Output | undefined = undefined;
  /** The socket's stream may have writes waiting. */
  private streaming = false;
  private flushedBytes = 0;

  constructor(socket: Socket) {
    this.socket = socket;
    this.fd = 'encrypted' in socket ? -1 : (handleOf(socket)?.fd ?? -1);
  }

  /** Where replies are written. It is good until the next `flush`. */
  get out(): Output {
    this.borrowed ??= spares.pop() ?? new Output();
    return this.borrowed;
  }

  /** Whether there are replies that are worth a write now. */
  get due(): boolean {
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
    const taken = this.streamBytes === 0 ? this.writeNow(buffer.bytes, buffer.length) : 0;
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
    if (this.borrowed) this.borrowed.buffer = fitted(this.borrowed.buffer);
  }

  private get streamBytes(): number {
    return this.streaming ? this.socket.writableLength : 0;
  }

  /** Returns how much the system took. The stream gets the rest, and then reports any error. */
  private writeNow(bytes: Uint8Array, length: number): number {
    // A socket gives up its handle as it closes, and the descriptor may then be another's.
    if (this.fd < 0 || !handleOf(this.socket)) return 0;
    try {
      return writeSync(this.fd, bytes, 0, length);
    } catch {
      return 0;
    }
  }
}
