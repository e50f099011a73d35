import type { Memory } from '@psmr/core';
import { Arguments } from './arguments.js';
import { ProtocolError } from './errors.js';
import { splitInline } from './inline.js';
import { respLimits } from './limits.js';

const STAR = 0x2a;
const DOLLAR = 0x24;
const MINUS = 0x2d;
const ZERO = 0x30;
const CR = 0x0d;
const LF = 0x0a;
const DIGITS_MAX = 18;

export const INCOMPLETE = -1;

/** Finds one request at a time, in place. It keeps nothing between calls, so one serves all. */
export class Parser {
  readonly args = new Arguments();
  /** After `INCOMPLETE`: it is no use to try again before the request has this many bytes. */
  neededBytes = 0;
  private number = 0;

  /** Fills `args`, with nothing for a blank request, and returns where the request ends. */
  parse(memory: Memory, start: number, end: number, trusted: boolean): number {
    const { bytes } = memory;
    this.neededBytes = end - start + 1;
    if (bytes[start] !== STAR) return this.parseInline(bytes, start, end);
    let at = this.readNumber(bytes, start + 1, end, 'invalid multibulk length');
    if (at === INCOMPLETE) return at;
    const count = this.number;
    checkCount(count, trusted);
    const bytesMax = trusted
      ? respLimits.requestBytesMax
      : respLimits.unauthenticatedRequestBytesMax;
    this.args.begin(memory);
    for (let i = 0; i < count; i++) {
      if (at === end) return INCOMPLETE;
      if (bytes[at] !== DOLLAR) {
        throw new ProtocolError(`expected '$', got '${String.fromCharCode(bytes[at]!)}'`);
      }
      at = this.readNumber(bytes, at + 1, end, 'invalid bulk length');
      if (at === INCOMPLETE) return at;
      if (this.number < 0) throw new ProtocolError('invalid bulk length');
      const next = at + this.number + 2;
      if (next - start > bytesMax) throw tooLong(trusted);
      if (next > end) {
        this.neededBytes = next - start;
        return INCOMPLETE;
      }
      if (bytes[next - 2] !== CR || bytes[next - 1] !== LF) {
        throw new ProtocolError('an argument is longer than its stated length');
      }
      this.args.add(at, next - 2);
      at = next;
    }
    return at;
  }

  /** Leaves the value in `number`, and returns where its line ends. */
  private readNumber(bytes: Uint8Array, start: number, end: number, complaint: string): number {
    const first = start < end && bytes[start] === MINUS ? start + 1 : start;
    let value = 0;
    let at = first;
    for (; at < end && bytes[at] !== CR; at++) {
      const digit = bytes[at]! - ZERO;
      const padded = at > first && value === 0;
      if (digit < 0 || digit > 9 || padded || at - first === DIGITS_MAX) {
        throw new ProtocolError(complaint);
      }
      value = value * 10 + digit;
    }
    if (at + 2 > end) return INCOMPLETE;
    if (at === first || bytes[at + 1] !== LF) throw new ProtocolError(complaint);
    this.number = first === start ? value : 0 - value;
    return at + 2;
  }

  private parseInline(bytes: Uint8Array, start: number, end: number): number {
    const window = bytes.subarray(start, Math.min(end, start + respLimits.inlineBytesMax));
    const length = window.indexOf(LF);
    if (length >= 0) {
      splitInline(window.subarray(0, length), this.args);
      return start + length + 1;
    }
    if (window.length < respLimits.inlineBytesMax) return INCOMPLETE;
    throw new ProtocolError('too big inline request');
  }
}

function checkCount(count: number, trusted: boolean): void {
  if (count <= respLimits.unauthenticatedArgumentsMax) return;
  if (!trusted) throw new ProtocolError('unauthenticated multibulk length');
  if (count > respLimits.argumentsMax) {
    throw new ProtocolError(`a request may have at most ${respLimits.argumentsMax} arguments`);
  }
}

function tooLong(trusted: boolean): ProtocolError {
  if (!trusted) return new ProtocolError('unauthenticated bulk length');
  return new ProtocolError(`a request may take at most ${respLimits.requestBytesMax} bytes`);
}
