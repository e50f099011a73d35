/** What a client needs to write the store's commands and read their replies. It loads no store. */

import { limits, type Writer } from '@psmr/core';
import { write } from './codec/codecs.js';
import type { Command } from './codec/types.js';
import { checkSize } from './wire.js';

export { isReadOnly, readResult } from './codec/codecs.js';
export { checkJsonNumbers } from './codec/json-numbers.js';
export { endsOf } from './codec/ranges.js';
export type * from './codec/types.js';
export type { Procedure, RangeTx, SerialProcedure, Tx } from './procedures/types.js';
export { BUNDLE_HEADER, lockKeys, storeLimits } from './wire.js';

/** Appends a command. For one that is malformed or too large it throws, and appends nothing. */
export function writeCommand(writer: Writer, command: Command): void {
  const start = writer.length;
  try {
    write(writer, command);
    checkSize('a command', writer.length - start, limits.commandBytesMax);
  } catch (error) {
    writer.length = start;
    throw error;
  }
}
