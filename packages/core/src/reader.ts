import { type Memory, memoryOf } from './bytes.js';
import { InputError } from './errors.js';

const NOTHING = memoryOf(new Uint8Array(0));
const SHORT_TEXT_MAX = 12;
const utf8 = new TextDecoder('utf-8', { ignoreBOM: true });

/**
 * A cursor over `bytes[at..end)` that reads MessagePack values in place. Commands and replies pass
 * through it so that the hot path makes no object and no copy for each. It accepts every encoding
 * of a value, and throws an `InputError` for any other type or for a value that is cut short.
 *
 * A reader that is handed to you is on loan: copy what you keep.
 */
export class Reader implements Memory {
  bytes: Uint8Array = NOTHING.bytes;
  view: DataView = NOTHING.view;
  at = 0;
  end = 0;

  constructor(bytes?: Uint8Array) {
    if (bytes) this.focus(memoryOf(bytes), 0, bytes.length);
  }

  focus(memory: Memory, start: number, end: number): this {
    this.bytes = memory.bytes;
    this.view = memory.view;
    this.at = start;
    this.end = end;
    return this;
  }

  get done(): boolean {
    return this.at >= this.end;
  }

  /** The unread bytes, not copied. */
  rest(): Buffer {
    const { buffer, byteOffset } = this.bytes;
    return Buffer.from(buffer, byteOffset + this.at, Math.max(0, this.end - this.at));
  }

  /** Whether the next value is a `bin`. */
  atBin(): boolean {
    const type = this.peek();
    return type >= 0xc4 && type <= 0xc6;
  }

  /** Steps over a `bin` and returns where its content starts. The content ends at `at`. */
  bin(): number {
    const type = this.type();
    if (type < 0xc4 || type > 0xc6) throw expected('bytes');
    return this.advance(this.unsigned(1 << (type - 0xc4)));
  }

  /** Steps over a `bin` and points `content` at what it holds. */
  binInto(content: Reader): Reader {
    const start = this.bin();
    return content.focus(this, start, this.at);
  }

  /** Reads a `bin` into memory of its own. */
  binCopy(): Buffer {
    const start = this.bin();
    return Buffer.from(this.bytes.subarray(start, this.at));
  }

  /** Steps over a nil if one is next, and says whether it did. */
  nil(): boolean {
    if (this.peek() !== 0xc0) return false;
    this.at++;
    return true;
  }

  boolean(): boolean {
    const type = this.type();
    if (type !== 0xc2 && type !== 0xc3) throw expected('true or false');
    return type === 0xc3;
  }

  arrayLength(): number {
    const type = this.type();
    if ((type & 0xf0) === 0x90) return type & 0x0f;
    if (type !== 0xdc && type !== 0xdd) throw expected('an array');
    return this.unsigned(type === 0xdc ? 2 : 4);
  }

  /** An integer from 0 to 2⁵³ − 1. */
  uint(): number {
    const type = this.peek();
    if (type < 0x80) return this.type();
    if (type >= 0xcc && type <= 0xce) return this.unsigned(1 << (this.type() - 0xcc));
    const value = type === 0xcf ? this.uint64() : Number(this.bigint());
    if (value < 0 || value > Number.MAX_SAFE_INTEGER) throw expected('an integer from 0 to 2^53');
    return value;
  }

  /** Any integer. */
  bigint(): bigint {
    const type = this.type();
    if (type < 0x80) return BigInt(type);
    if (type >= 0xe0) return BigInt(type - 0x100);
    if (type < 0xcc || type > 0xd3) throw expected('an integer');
    const width = 1 << (type & 3);
    const raw =
      width === 8 ? this.view.getBigUint64(this.advance(8)) : BigInt(this.unsigned(width));
    return type >= 0xd0 ? BigInt.asIntN(width * 8, raw) : raw;
  }

  string(): string {
    const type = this.type();
    const short = (type & 0xe0) === 0xa0;
    if (!short && (type < 0xd9 || type > 0xdb)) throw expected('a string');
    const start = this.advance(short ? type & 0x1f : this.unsigned(1 << (type - 0xd9)));
    return this.shortAscii(start) ?? utf8.decode(this.bytes.subarray(start, this.at));
  }

  /** Up to this length a loop is quicker than a native call, and the engine keeps the string flat. */
  private shortAscii(start: number): string | undefined {
    if (this.at - start > SHORT_TEXT_MAX) return undefined;
    let text = '';
    for (let i = start; i < this.at; i++) {
      if (this.bytes[i]! > 0x7f) return undefined;
      text += String.fromCharCode(this.bytes[i]!);
    }
    return text;
  }

  private peek(): number {
    if (this.at >= this.end) throw cutShort();
    return this.view.getUint8(this.at);
  }

  private type(): number {
    const type = this.peek();
    this.at++;
    return type;
  }

  private unsigned(width: number): number {
    const start = this.advance(width);
    if (width === 1) return this.view.getUint8(start);
    return width === 2 ? this.view.getUint16(start) : this.view.getUint32(start);
  }

  private uint64(): number {
    const start = this.advance(9);
    return this.view.getUint32(start + 1) * 2 ** 32 + this.view.getUint32(start + 5);
  }

  private advance(count: number): number {
    const start = this.at;
    if (count > this.end - start) throw cutShort();
    this.at = start + count;
    return start;
  }
}

function expected(what: string): InputError {
  return new InputError('MALFORMED', `malformed MessagePack: expected ${what}`);
}

function cutShort(): InputError {
  return new InputError('MALFORMED', 'malformed MessagePack: a value is cut short');
}
