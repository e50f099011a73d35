import { Reader, Writer } from '@psmr/core';
import { endsOf, writeEnds } from '../codec/ranges.js';
import type { Span } from '../memory/key.js';
import { checkSize, malformed, storeLimits } from '../wire.js';
import { compareKeys, firstDifference, positionAfter } from './key-bits.js';

/** The keys from `from`, which is included, up to `to`, which is not. Its bytes are on loan. */
export class KeyRange {
  readonly from = new Reader();
  /** Undefined if the range has no end. */
  readonly to: Reader | undefined;
  /** What all its keys begin with. A command claims this. */
  readonly prefix = new Reader();

  /** Takes the next two values of `input`: a `bin`, and a `bin` or nil. */
  constructor(input: Reader) {
    const { from } = this;
    input.binInto(from);
    const to = input.nil() ? undefined : input.binInto(new Reader());
    for (const end of [from, to ?? from])
      checkSize('a key', end.end - end.at, storeLimits.keyBytesMax);
    if (to && compareKeys(from, to) > 0)
      throw malformed('the range ends before it begins; swap from and to');
    this.to = to;
    this.prefix.focus(from, from.at, from.at + (to ? sharedBytes(from, to) : 0));
  }

  /** The keys that begin with these bytes. */
  static under(prefix: Uint8Array): KeyRange {
    const ends = new Writer();
    writeEnds(ends, endsOf({ prefix }));
    return new KeyRange(new Reader(ends.written()));
  }

  isInPrefix(key: Span): boolean {
    const { prefix } = this;
    return firstDifference(key, prefix) >= positionAfter(prefix.end - prefix.at);
  }

  has(key: Span): boolean {
    return compareKeys(key, this.from) >= 0 && (!this.to || compareKeys(key, this.to) < 0);
  }
}

/** The range of the prefix `a/` is from `a/` to `a0`, and its keys share one byte more than its ends do. */
function sharedBytes(from: Span, to: Span): number {
  const length = Math.min(firstDifference(from, to) >> 4, from.end - from.at);
  const endsJustAfter =
    from.at + length < from.end &&
    to.at + length + 1 === to.end &&
    to.bytes[to.at + length] === from.bytes[from.at + length]! + 1;
  return endsJustAfter ? length + 1 : length;
}
