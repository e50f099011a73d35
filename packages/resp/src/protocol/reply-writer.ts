import { type Memory, type PsmrError, Writer } from '@psmr/core';
import { wordingOf } from './errors.js';

const CRLF = 0x0d0a;

export type Protocol = 2 | 3;

/** Encodes replies in RESP2 or RESP3. The strings that it is given have a character for each byte. */
export class ReplyWriter {
  buffer = new Writer();
  protocol: Protocol = 2;

  status(text: string): void {
    this.line('+', text);
  }

  error(error: PsmrError): void {
    this.line('-', wordingOf(error).replace(/[\r\n]/g, ' '));
  }

  integer(value: number | bigint): void {
    this.line(':', String(value));
  }

  bulk(text: string): void {
    const { buffer } = this;
    this.line('$', String(text.length));
    const at = buffer.claim(text.length + 2);
    buffer.bytes.write(text, at, 'latin1');
    buffer.view.setUint16(at + text.length, CRLF);
  }

  bulkFrom(memory: Memory, start: number, end: number): void {
    const { buffer } = this;
    this.line('$', String(end - start));
    buffer.rawFrom(memory, start, end);
    const at = buffer.claim(2);
    buffer.view.setUint16(at, CRLF);
  }

  /** Text that redis-cli prints as it is. */
  verbatim(text: string): void {
    if (this.protocol === 2) {
      this.bulk(text);
    } else {
      this.line('=', String(text.length + 4));
      this.line('t', `xt:${text}`);
    }
  }

  nil(): void {
    if (this.protocol === 2) this.line('$', '-1');
    else this.line('_', '');
  }

  nilArray(): void {
    if (this.protocol === 2) this.line('*', '-1');
    else this.nil();
  }

  array(length: number): void {
    this.line('*', String(length));
  }

  set(size: number): void {
    this.line(this.protocol === 2 ? '*' : '~', String(size));
  }

  map(size: number): void {
    if (this.protocol === 2) this.array(2 * size);
    else this.line('%', String(size));
  }

  private line(type: string, text: string): void {
    const at = this.buffer.claim(text.length + 3);
    const { bytes, view } = this.buffer;
    bytes[at] = type.charCodeAt(0);
    for (let i = 0; i < text.length; i++) bytes[at + 1 + i] = text.charCodeAt(i);
    view.setUint16(at + 1 + text.length, CRLF);
  }
}
