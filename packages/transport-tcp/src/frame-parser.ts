import { InputError } from '@psmr/core';
import { decodeFrame } from './decode.js';
import { malformed } from './errors.js';
import { type FrameLimits, HANDSHAKE_FRAMES, LENGTH_BYTES } from './frame.js';
import { SMALL_FRAME_BYTES } from './receive-budget.js';

const NOTHING: Buffer = Buffer.alloc(0);
/** Any small Buffer keeps a pool slab of this size alive, so a copy would gain nothing. */
const SLAB_BYTES = 8192;

/** Where a large frame that arrives in parts gets its memory. */
export interface Room {
  /** How large its buffer may be now. If that is still `heldBytes`, the frame has to wait. */
  grow(heldBytes: number, frameBytes: number): number;
  release(): void;
}

/** Cuts a stream into messages, whose memory is never used again. */
export class FrameParser {
  limits: FrameLimits = HANDSHAKE_FRAMES;
  room: Room | undefined = undefined;
  /** `chunk[at..chunkEnd)` has arrived and has not been looked at. */
  private chunk = NOTHING;
  private at = 0;
  private chunkEnd = 0;
  private borrowed = false;
  private length = 0;
  private lengthBytesRead = 0;
  private body: Buffer | undefined = undefined;
  private bodyBytesRead = 0;

  get hasUnread(): boolean {
    return this.at < this.chunkEnd;
  }

  get midFrame(): boolean {
    return this.lengthBytesRead > 0;
  }

  /** Takes `chunk[0..end)`. Before a borrowed chunk is overwritten, read it all or call `keep`. */
  feed(chunk: Buffer, end: number, borrowed: boolean): void {
    if (this.hasUnread) this.own(Buffer.concat([this.unread(), chunk.subarray(0, end)]));
    else {
      this.chunk = chunk;
      this.at = 0;
      this.chunkEnd = end;
      this.borrowed = borrowed;
    }
  }

  keep(): void {
    if (this.borrowed) this.own(Buffer.from(this.unread()));
  }

  /** The next message, or `undefined` until more is fed or there is room. After an `InputError`, stop. */
  next(): unknown {
    if (!this.body && !this.readLength()) return this.starve();
    const { chunk, at, length } = this;
    if (!this.body && at + length <= this.chunkEnd && this.mayAlias()) {
      this.at += length;
      return this.finish(chunk, at);
    }
    while (this.hasUnread) {
      const body = this.bodyWithRoom();
      if (!body) return undefined;
      const count = Math.min(body.length - this.bodyBytesRead, this.chunkEnd - this.at);
      chunk.copy(body, this.bodyBytesRead, this.at, this.at + count);
      this.at += count;
      this.bodyBytesRead += count;
      if (this.bodyBytesRead === length) return this.finish(body, 0);
    }
    return this.starve();
  }

  /** Lets go of the input, when no more messages are wanted. */
  discard(): void {
    this.room?.release();
    this.body = undefined;
    this.starve();
  }

  private bodyWithRoom(): Buffer | undefined {
    const { body, length, room, bodyBytesRead: heldBytes } = this;
    if (body && heldBytes < body.length) return body;
    const bytes = room && length > SMALL_FRAME_BYTES ? room.grow(heldBytes, length) : length;
    if (bytes === heldBytes) return undefined;
    this.body = Buffer.allocUnsafe(bytes);
    body?.copy(this.body);
    return this.body;
  }

  private readLength(): boolean {
    for (; this.lengthBytesRead < LENGTH_BYTES; this.lengthBytesRead++) {
      if (!this.hasUnread) return false;
      this.length = this.length * 256 + this.chunk[this.at++]!;
    }
    if (this.length < 2) throw malformed('it is empty');
    if (this.length > this.limits.bytesMax) {
      throw new InputError(
        'FRAME_TOO_LARGE',
        this.limits === HANDSHAKE_FRAMES
          ? `a handshake frame may hold ${this.limits.bytesMax} bytes; check that both ends are psmr`
          : `a frame of ${this.length} bytes is over the limit of ${this.limits.bytesMax}; send less at once`,
      );
    }
    return true;
  }

  private mayAlias(): boolean {
    if (this.borrowed) return false;
    return this.chunk.buffer.byteLength <= Math.max(SLAB_BYTES, 2 * this.length);
  }

  private finish(bytes: Buffer, start: number): unknown {
    const end = start + this.length;
    if (this.length > SMALL_FRAME_BYTES) this.room?.release();
    this.length = this.lengthBytesRead = this.bodyBytesRead = 0;
    this.body = undefined;
    return decodeFrame(bytes, start, end, this.limits.valuesMax);
  }

  /** An idle connection holds no chunk. */
  private starve(): undefined {
    this.own(NOTHING);
    return undefined;
  }

  private unread(): Buffer {
    return this.chunk.subarray(this.at, this.chunkEnd);
  }

  private own(chunk: Buffer): void {
    this.chunk = chunk;
    this.at = 0;
    this.chunkEnd = chunk.length;
    this.borrowed = false;
  }
}
