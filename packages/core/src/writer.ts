import { copyBytes, type Memory, memoryOf } from './bytes.js';

/** A buffer that has grown past this is let go by `reset`. */
const KEPT_BYTES_MAX = 2 * 1024 * 1024;
const SHORT_TEXT_MAX = 96;

/** Appends MessagePack values to a buffer that grows and is meant to be reused. */
export class Writer implements Memory {
  bytes: Buffer;
  view: DataView;
  /** Bytes written so far. Lower it to take back what was written last. */
  length = 0;

  constructor(capacityBytes = 256) {
    this.bytes = Buffer.allocUnsafeSlow(capacityBytes);
    this.view = memoryOf(this.bytes).view;
  }

  reset(): void {
    this.length = 0;
    if (this.bytes.length > KEPT_BYTES_MAX) this.resize(256);
  }

  /** What was written, not copied: it is valid until the next write. */
  written(): Buffer {
    return this.bytes.subarray(0, this.length);
  }

  /** Returns a copy of what was written, and resets. */
  take(): Buffer {
    const copy = Buffer.from(this.written());
    this.reset();
    return copy;
  }

  /** Appends bytes as they are. */
  raw(bytes: Uint8Array): void {
    const at = this.claim(bytes.length);
    this.bytes.set(bytes, at);
  }

  rawFrom(from: Memory, start: number, end: number): void {
    copyBytes(from, start, end, this, this.claim(end - start));
  }

  nil(): void {
    this.byte(0xc0);
  }

  boolean(value: boolean): void {
    this.byte(value ? 0xc3 : 0xc2);
  }

  arrayHeader(length: number): void {
    if (length < 16) this.byte(0x90 | length);
    else this.word(0xdd, length);
  }

  /** An integer from 0 to 2⁵³ − 1. */
  uint(value: number): void {
    if (value < 0x80) this.byte(value);
    else if (value <= 0xffff_ffff) this.sized(0xcc, value);
    else {
      this.word(0xcf, Math.floor(value / 2 ** 32));
      const at = this.claim(4);
      this.view.setUint32(at, value >>> 0);
    }
  }

  /** An integer that fits 64 bits with a sign. */
  bigint(value: bigint): void {
    if (value >= 0n && value <= 0xffff_ffffn) {
      this.uint(Number(value));
      return;
    }
    const at = this.claim(9);
    this.view.setUint8(at, 0xd3);
    this.view.setBigInt64(at + 1, value);
  }

  string(text: string): void {
    if (text.length > SHORT_TEXT_MAX || !this.ascii(0xd9, text)) this.text(0xd9, text);
  }

  /** A `bin` of these bytes, or of a string's UTF-8. */
  bin(content: Uint8Array | string): void {
    if (typeof content !== 'string') {
      this.sized(0xc4, content.length);
      this.raw(content);
    } else if (content.length > SHORT_TEXT_MAX || !this.ascii(0xc4, content)) {
      this.text(0xc4, content);
    }
  }

  binFrom(from: Memory, start: number, end: number): void {
    this.sized(0xc4, end - start);
    this.rawFrom(from, start, end);
  }

  /** Starts a `bin` whose length is not known yet. Pass the result to `closeBin`. */
  openBin(): number {
    this.word(0xc6, 0);
    return this.length;
  }

  closeBin(start: number): void {
    this.view.setUint32(start - 4, this.length - start);
  }

  /** Makes room for `count` more bytes and returns where they start. It may replace `bytes`. */
  claim(count: number): number {
    const at = this.length;
    if (at + count > this.bytes.length) this.resize(Math.max(at + count, 2 * at));
    this.length = at + count;
    return at;
  }

  /** Short keys are the common case, and a loop encodes them faster than a native call. */
  private ascii(type8: number, text: string): boolean {
    const at = this.claim(2 + text.length);
    const view = this.view;
    let seen = 0;
    for (let i = 0; i < text.length; i++) {
      const code = text.charCodeAt(i);
      seen |= code;
      view.setUint8(at + 2 + i, code);
    }
    view.setUint16(at, (type8 << 8) | text.length);
    if (seen >= 0x80) this.length = at;
    return seen < 0x80;
  }

  private text(type8: number, text: string): void {
    const length = Buffer.byteLength(text);
    this.sized(type8, length);
    const at = this.claim(length);
    this.bytes.write(text, at);
  }

  /** The 8-, 16- and 32-bit forms of a type have consecutive type bytes. */
  private sized(type8: number, value: number): void {
    if (value <= 0xff) {
      const at = this.claim(2);
      this.view.setUint16(at, (type8 << 8) | value);
    } else if (value <= 0xffff) {
      const at = this.claim(3);
      this.view.setUint8(at, type8 + 1);
      this.view.setUint16(at + 1, value);
    } else {
      this.word(type8 + 2, value);
    }
  }

  private word(type: number, value: number): void {
    const at = this.claim(5);
    this.view.setUint8(at, type);
    this.view.setUint32(at + 1, value);
  }

  private byte(value: number): void {
    const at = this.claim(1);
    this.view.setUint8(at, value);
  }

  private resize(capacityBytes: number): void {
    const bytes = Buffer.allocUnsafeSlow(capacityBytes);
    bytes.set(this.written());
    this.bytes = bytes;
    this.view = memoryOf(bytes).view;
  }
}
