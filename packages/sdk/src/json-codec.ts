import { InputError } from '@psmr/core';
import type { Codec } from './codec.js';

const FORMAT = 1;

/**
 * The codec for a `jsonMachine` of `@psmr/smr`. A command for which `isReadOnly` is true skips the
 * log, and is refused if it changes the state.
 */
export function jsonCodec<Command, Reply>(
  isReadOnly: (command: Command) => boolean = () => false,
): Codec<Command, Reply> {
  return {
    isReadOnly,
    // The machine refuses an empty command.
    filler: new Uint8Array(0),
    write(out, command) {
      const text = jsonOf(command);
      out.arrayHeader(3);
      out.uint(FORMAT);
      out.boolean(isReadOnly(command));
      out.string(text);
    },
    read: (_command, reply) => (reply.done ? undefined : JSON.parse(reply.string())),
  };
}

function jsonOf(command: unknown): string {
  let cause: unknown;
  try {
    const text: string | undefined = JSON.stringify(command);
    if (text !== undefined) return text;
  } catch (error) {
    cause = error;
  }
  const remedy = 'give one that is defined, with no bigint and no cycle';
  throw new InputError('NOT_JSON', `the command cannot be written as JSON; ${remedy}`, { cause });
}
