import { InputError } from '@psmr/core';
import { decodeFrame } from './decode.js';
import { malformed } from './errors.js';
import { type FrameLimits, HANDSHAKE_FRAMES, LENGTH_BYTES } from './frame.js';

const NOTHING: Buffer = Buffer.alloc(0);
/** Any small Buffer keeps a pool slab of this size alive, so a copy would gain nothing. */
const SLAB_BYTES = 8192;

/** Cuts a stream into messages. Each byte is copied at most once, into memory never used again. */
export class FrameParser {
  limits: FrameLimits = HANDSHAKE_FRAMES;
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

  /** The next message, or `undefined` until more is fed. After an `InputError`, stop. */
  next(): unknown {
    if (!this.body && !this.readLength()) return this.starve();
    const { chunk, at, length } = this;
    if (!this.body && at + length <= this.chunkEnd && this.mayAlias()) {
      this.at += length;
      return this.finish(chunk, at);
    }
    this.body ??= Buffer.allocUnsafe(length);
    const count = Math.min(length - this.bodyBytesRead, this.chunkEnd - at);
    chunk.copy(this.body, this.bodyBytesRead, at, at + count);
    this.at += count;
    this.bodyBytesRead += count;
    return this.bodyBytesRead === length ? this.finish(this.body, 0) : this.starve();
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
