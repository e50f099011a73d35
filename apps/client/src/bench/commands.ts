// The sdk encodes a command the moment it is issued. So a run needs only one command object of each
// kind, whose key and value are rewritten in place, and it allocates nothing to make an operation.

import type { Command, Operation } from '@psmr/sdk';
import type { Random } from './random.js';

const COUNTER_BYTES = 8;
/** A value of this size holds its counter and enough noise to tell one run from another. */
export const UNIQUE_VALUE_BYTES = 16;

const PREFIX = 'key:';
/** The first key after all that begin with the prefix. */
export const END_OF_KEYS = 'key;';
const [ZERO, A, Z] = Buffer.from('0az') as unknown as [number, number, number];

/** Letters that differ for every write, so that a digest shows the order in which they ran. */
export class ValueSource {
  readonly bytes: Uint8Array;

  constructor(length: number, random: Random) {
    this.bytes = new Uint8Array(length).map(
      (_, at) => A + (at < COUNTER_BYTES ? 0 : random.below(26)),
    );
  }

  advance(): void {
    const { bytes } = this;
    for (let at = 0; at < COUNTER_BYTES && at < bytes.length; at++) {
      if (bytes[at]!++ < Z) return;
      bytes[at] = A;
    }
  }
}

/** Spells `key:N` without making a string. */
class KeySpeller {
  private readonly byDigits: Uint8Array[] = [];

  spell(index: number): Uint8Array {
    let digits = 1;
    for (let limit = 10; limit <= index; limit *= 10) digits++;
    this.byDigits[digits] ??= new TextEncoder().encode(PREFIX.padEnd(PREFIX.length + digits));
    const bytes = this.byDigits[digits]!;
    for (let at = bytes.length - 1, rest = index; at >= PREFIX.length; at--) {
      const higher = (rest / 10) | 0;
      bytes[at] = ZERO + rest - 10 * higher;
      rest = higher;
    }
    return bytes;
  }
}

export interface Shape {
  readonly keysPerTxn: number;
  readonly sleepUs: number;
  readonly spinUs: number;
}

/** One kind of command: `operation` on each of its keys, in a transaction if there are several. */
export class Template {
  readonly command: Command;
  private readonly operations: (Operation & { key: Uint8Array })[];
  private readonly spellers: KeySpeller[];

  constructor(
    operation: { op: 'get' | 'incr' } | { op: 'put'; value: Uint8Array },
    { keysPerTxn, sleepUs, spinUs }: Shape,
  ) {
    this.spellers = Array.from({ length: keysPerTxn }, () => new KeySpeller());
    this.operations = this.spellers.map((speller) => ({ ...operation, key: speller.spell(0) }));
    const command =
      keysPerTxn > 1 ? { op: 'txn' as const, commands: this.operations } : this.operations[0]!;
    this.command = sleepUs + spinUs > 0 ? { op: 'cost', sleepUs, spinUs, command } : command;
  }

  setKey(position: number, index: number): Command {
    this.operations[position]!.key = this.spellers[position]!.spell(index);
    return this.command;
  }
}
