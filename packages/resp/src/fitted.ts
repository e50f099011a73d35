import { Writer } from '@psmr/core';

/** A writer of what this one holds from `start` on, with no more than as much again to spare. */
export function fitted(writer: Writer, start = 0): Writer {
  if (start === 0 && writer.bytes.length <= 2 * writer.length) return writer;
  const copy = new Writer(writer.length - start);
  copy.rawFrom(writer, start, writer.length);
  return copy;
}
