import type { Arguments } from '../protocol/arguments.js';
import { arityError, refusal } from '../protocol/errors.js';
import type { Render } from '../upstream/results.js';
import type { Steps } from '../upstream/steps.js';
import type { ConnectionState } from './connection-state.js';

/** The first and last argument that is a key, and the stride. A negative place counts from the end. */
export type KeyPlaces = readonly [first: number, last: number, stride: number];

export const ONE_KEY: KeyPlaces = [1, 1, 1];
export const ALL_KEYS: KeyPlaces = [1, -1, 1];

/** One row of the table of commands. */
export interface Command {
  readonly name: string;
  /** The number of arguments with the name, or the negative of the least number. */
  readonly arity: number;
  readonly keys?: KeyPlaces;
  readonly flag?: 'readonly' | 'write' | 'no_auth';
  /** What it does after MULTI, if it is not queued. */
  readonly inMulti?: 'runs' | 'refused';
  /** Writes its steps, if it has any, and says how to reply. To refuse, it throws a `ReplyError`. */
  plan(args: Arguments, steps: Steps, state: ConnectionState): Render;
}

/** One form of a command such as CLIENT. Its arity counts both names. */
type Subcommand = Pick<Command, 'arity' | 'plan'>;

export function fitsArity(arity: number, { count }: Arguments): boolean {
  return arity > 0 ? count === arity : count >= -arity;
}

export function oneOf(subcommands: Record<string, Subcommand>): Command['plan'] {
  const byName = new Map(Object.entries(subcommands));
  const choices = [...byName.keys()].join(', ').toUpperCase();
  return (args, steps, state) => {
    const subcommand = byName.get(args.word(1));
    if (!subcommand) throw refusal(`unknown subcommand '${args.excerpt(1)}'. psmr has ${choices}.`);
    if (!fitsArity(subcommand.arity, args)) throw arityError(`${args.word(0)}|${args.word(1)}`);
    return subcommand.plan(args, steps, state);
  };
}
