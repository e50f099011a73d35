// Which lanes a task of a `KeyedQueue` enters. This is the table of `PrefixClaims` in @psmr/core, with
// exact names in place of hashes. A letter in front keeps the three kinds of name apart.

import { InputError, limits } from '@psmr/core';
import { INTENT, READ, WRITE } from './claims.js';

const KEY = 'k';
const FIRST = 'f';
const SECOND = 's';

type Strings = readonly string[] | undefined;

interface Declared {
  readonly read?: Strings;
  readonly write?: Strings;
  readonly readPrefix?: Strings;
  readonly writePrefix?: Strings;
}

/** Each key or prefix once, and whether it is written. */
type Uses = Map<string, boolean>;
/** For each lane's name, the mode in which it is entered. */
export type Modes = Map<string, number>;

export class Footprint {
  private readonly keys: Uses;
  private prefixes: Uses;

  constructor({ read, write, readPrefix, writePrefix }: Declared) {
    this.keys = merged(read, write, 'read and write', 'account:1');
    this.prefixes = merged(readPrefix, writePrefix, 'readPrefix and writePrefix', 'account:');
    if (this.keys.size + this.prefixes.size > limits.keysPerCommandMax) {
      throw badTask(`a task may name at most ${limits.keysPerCommandMax} keys; split it`);
    }
  }

  /** Cuts each prefix to the length that `fit` gives for its own. */
  fitPrefixes(fit: (length: number) => number): void {
    if (this.prefixes.size === 0) return;
    const fitted: Uses = new Map();
    for (const [prefix, write] of this.prefixes) {
      const cut = prefix.slice(0, fit(prefix.length));
      fitted.set(cut, write || fitted.get(cut) === true);
    }
    this.prefixes = fitted;
  }

  prefixLengths(): number[] {
    return [...this.prefixes.keys()].map(({ length }) => length);
  }

  /** All its lanes, while these prefix lengths are in use. */
  lanes(lengths: Iterable<number>): Modes {
    const modes: Modes = new Map();
    for (const [key, write] of this.keys) modes.set(KEY + key, write ? WRITE : READ);
    for (const [prefix, write] of this.prefixes) {
      modes.set(FIRST + prefix, write ? WRITE : READ);
      if (write) modes.set(SECOND + prefix, WRITE);
    }
    for (const length of lengths) this.addLanesInside(length, modes);
    return modes;
  }

  /** Adds the lanes of the prefixes of this length that hold its keys and its longer prefixes. */
  addLanesInside(length: number, modes: Modes): Modes {
    const add = (name: string, write: boolean): void => {
      const lane = (write ? FIRST : SECOND) + name.slice(0, length);
      modes.set(lane, (modes.get(lane) ?? 0) | (write ? INTENT : READ));
    };
    for (const [key, write] of this.keys) if (key.length >= length) add(key, write);
    for (const [prefix, write] of this.prefixes) if (prefix.length > length) add(prefix, write);
    return modes;
  }
}

function merged(read: Strings = [], write: Strings = [], names: string, example: string): Uses {
  const uses: Uses = new Map();
  for (const list of [read, write]) {
    if (!Array.isArray(list) || list.some((key) => typeof key !== 'string')) {
      throw badTask(`${names} must be arrays of strings, such as ['${example}']`);
    }
    for (const key of list) uses.set(key, list === write);
  }
  return uses;
}

export const badTask = (message: string): InputError => new InputError('BAD_TASK', message);
