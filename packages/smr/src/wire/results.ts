import { InputError, Reader, type Writer } from '@psmr/core';

/** A command's reply, on loan, or the reason why it changed nothing. */
export type Result = Reader | Refused;

export interface Refused {
  readonly code: string;
  readonly message: string;
}

/** Ends a call, with a refusal or a value. */
export type Done = (refusal?: Refused, value?: unknown) => void;

const MESSAGE_LENGTH_MAX = 1000;

export function writeResult(out: Writer, id: number, result: Result): void {
  out.uint(id);
  if (result instanceof Reader) out.binFrom(result, result.at, result.end);
  else writeRefusal(out, result);
}

export function writeRefusal(out: Writer, { code, message }: Refused): void {
  out.arrayHeader(2);
  out.string(code);
  out.string(message.slice(0, MESSAGE_LENGTH_MAX));
}

/** Reads a `bin` into `content`, or a refusal. */
export function readResult(input: Reader, content: Reader): Result {
  if (input.atBin()) return input.binInto(content);
  if (input.arrayLength() !== 2) throw new InputError('MALFORMED', 'a refusal has two parts');
  return { code: input.string(), message: input.string() };
}
