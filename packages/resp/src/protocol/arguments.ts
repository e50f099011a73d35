import { type Memory, memoryOf, type Writer } from '@psmr/core';
import { NOT_AN_INTEGER, refusal } from './errors.js';
import { respLimits } from './limits.js';

const INTEGER = /^(0|-?[1-9]\d{0,18})$/;
const LOWER_CASE_BIT = 0x20;

/**
 * One request, as ranges of the bytes that it came in. Argument 0 is the command's name. The parser
 * reuses the object, so copy whatever must outlast the planning of the request.
 */
export class Arguments {
  count = 0;
  private memory: Memory = memoryOf(new Uint8Array(0));
  private readonly starts = new Int32Array(respLimits.argumentsMax);
  private readonly ends = new Int32Array(respLimits.argumentsMax);

  begin(memory: Memory): void {
    this.memory = memory;
    this.count = 0;
  }

  add(start: number, end: number): void {
    this.starts[this.count] = start;
    this.ends[this.count++] = end;
  }

  length(index: number): number {
    return this.ends[index]! - this.starts[index]!;
  }

  /** Appends the argument as a MessagePack `bin`. */
  copyTo(out: Writer, index: number): void {
    out.binFrom(this.memory, this.starts[index]!, this.ends[index]!);
  }

  /** A view of the input, not a copy. */
  bytes(index: number): Buffer {
    const { buffer, byteOffset } = this.memory.bytes;
    return Buffer.from(buffer, byteOffset + this.starts[index]!, this.length(index));
  }

  /** A character for each byte, so that any argument can be echoed as it came. */
  text(index: number): string {
    return this.bytes(index).toString('latin1');
  }

  /** As much of the text as an error repeats: like a C string, it ends at a zero byte. */
  excerpt(index: number, bytesMax = 128): string {
    return this.bytes(index).toString('latin1', 0, bytesMax).split('\0')[0]!;
  }

  /** The text in lower case. */
  word(index: number): string {
    return this.text(index).toLowerCase();
  }

  /** The bytes of a name of up to four letters as one number, whatever their case; else 0. */
  get shortName(): number {
    const start = this.starts[0]!;
    const end = this.ends[0]!;
    let name = 0;
    for (let i = start; i < end; i++) {
      const letter = this.memory.bytes[i]! | LOWER_CASE_BIT;
      if (i - start === 4 || letter < 0x61 || letter > 0x7a) return 0;
      name = (name << 7) | letter;
    }
    return name;
  }

  integer(index: number, complaint = NOT_AN_INTEGER): bigint {
    const text = this.text(index);
    const value = INTEGER.test(text) ? BigInt(text) : undefined;
    if (value === undefined || BigInt.asIntN(64, value) !== value) throw refusal(complaint);
    return value;
  }
}
