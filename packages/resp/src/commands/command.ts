import type { PsmrError, Reader } from '@psmr/core';
import type { Arguments } from '../arguments.js';
import { arityError, refusal } from '../errors.js';
import type { Output } from '../output.js';
import type { Session } from '../session.js';
import type { Render, Steps } from '../steps.js';

/** The first and last argument that is a key, and the stride. A negative place counts from the end. */
export type KeyPlaces = readonly [first: number, last: number, stride: number];

export const ONE_KEY: KeyPlaces = [1, 1, 1];
export const ALL_KEYS: KeyPlaces = [1, -1, 1];

export interface Command {
  readonly name: string;
  /** The number of arguments with the name, or the negative of the least number. */
  readonly arity: number;
  readonly keys?: KeyPlaces;
  readonly flag?: 'readonly' | 'write' | 'no_auth';
  /** What it does after MULTI, if it is not queued. */
  readonly inMulti?: 'runs' | 'refused';
  /** Writes its steps, if it has any, and says how to reply. To refuse, it throws a `ReplyError`. */
  plan(args: Arguments, steps: Steps, session: Session): Render;
}

/** One form of a command such as CLIENT. Its arity counts both names. */
export type Subcommand = Pick<Command, 'arity' | 'plan'>;

export function fitsArity(arity: number, { count }: Arguments): boolean {
  return arity > 0 ? count === arity : count >= -arity;
}

export function oneOf(subcommands: Record<string, Subcommand>): Command['plan'] {
  const byName = new Map(Object.entries(subcommands));
  const choices = [...byName.keys()].join(', ').toUpperCase();
  return (args, steps, session) => {
    const subcommand = byName.get(args.word(1));
    if (!subcommand) throw refusal(`unknown subcommand '${args.excerpt(1)}'. psmr has ${choices}.`);
    if (!fitsArity(subcommand.arity, args)) throw arityError(`${args.word(0)}|${args.word(1)}`);
    return subcommand.plan(args, steps, session);
  };
}

export function bulk(text: string): Render {
  return (out) => out.bulk(text);
}

export function status(text: string): Render {
  return (out) => out.status(text);
}

export function failure(error: PsmrError): Render {
  return (out) => out.error(error);
}

export const ok: Render = status('OK');

export const okIfDone: Render = (out, results) => {
  results.next();
  out.status('OK');
};

export function writeValue(out: Output, result: Reader): void {
  if (result.nil()) out.nil();
  else out.bulkFrom(result, result.bin(), result.at);
}

export const value: Render = (out, results) => writeValue(out, results.next());

export const integer: Render = (out, results) => out.integer(results.next().bigint());

export const countTrue: Render = (out, results, count) => {
  let total = 0;
  for (let i = 0; i < count; i++) if (results.next().boolean()) total++;
  out.integer(total);
};
