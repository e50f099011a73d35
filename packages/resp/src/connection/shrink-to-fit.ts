import { Writer } from '@psmr/core';

/** Returns a writer with what this one holds from `start` on, in a buffer at most twice that size. */
export function shrinkToFit(writer: Writer, start = 0): Writer {
  if (start === 0 && writer.bytes.length <= 2 * writer.length) return writer;
  const copy = new Writer(writer.length - start);
  copy.rawFrom(writer, start, writer.length);
  return copy;
}
