import { InputError, Reader, type Writer } from '@psmr/core';

/** A command's reply, on loan, or the reason why it changed nothing. */
export type Result = Reader | Refused;

export interface Refused {
  readonly code: string;
  readonly message: string;
  readonly details?: string | undefined;
}

/** Ends a call, with a refusal or a value. */
export type Done = (refusal?: Refused, value?: unknown) => void;

const MESSAGE_LENGTH_MAX = 1000;

export function writeResult(out: Writer, id: number, result: Result, withDetails = true): void {
  out.uint(id);
  if (result instanceof Reader) out.binFrom(result, result.at, result.end);
  else writeRefusal(out, result, withDetails ? result.details : undefined);
}

export function writeRefusal(out: Writer, { code, message }: Refused, details?: string): void {
  out.arrayHeader(details ? 3 : 2);
  out.string(code);
  out.string(message.slice(0, MESSAGE_LENGTH_MAX));
  if (details) out.string(details);
}

/** Reads a `bin` into `content`, or a refusal. */
export function readResult(input: Reader, content: Reader): Result {
  if (input.atBin()) return input.binInto(content);
  const parts = input.arrayLength();
  if (parts !== 2 && parts !== 3)
    throw new InputError('MALFORMED', 'a refusal has two or three parts');
  const refused = { code: input.string(), message: input.string() };
  return parts === 2 ? refused : { ...refused, details: input.string() };
}
