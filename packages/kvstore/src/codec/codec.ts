import type { Reader, Writer } from '@psmr/core';
import type { Command, Result } from './types.js';

/** How a client writes one kind of command, and reads its reply. */
export interface Codec<C extends Command> {
  readonly fields: readonly ('op' | keyof C)[];
  write(writer: Writer, command: C): void;
  readOnly(command: C): boolean;
  read(reply: Reader, command: C): Result<C>;
}

export type Codecs<Kinds extends Command> = { [C in Kinds as C['op']]: Codec<C> };
