import { type InputError, type Reader, Writer } from '@psmr/core';
import { type Inputs, UNKNOWN_ITEM } from '@psmr/examples/tpcc';
import type { Commands } from '../paper/rig.js';
import type { LocalDatabase } from './database.js';

/** TPC-C-like calls admitted ahead of time, so that a run times only scheduling and execution. */
export class AdmittedCalls implements Commands {
  readonly count: number;
  /** How many orders one run of these places. */
  readonly orders: number = 0;
  private readonly commands = new Writer();
  private readonly starts: Uint32Array;
  private readonly rollbacks = new Set<number>();

  constructor(database: LocalDatabase, inputs: Inputs, count: number) {
    this.count = count;
    this.starts = new Uint32Array(count + 1);
    for (let i = 0; i < count; i++) {
      const { name, args, rollsBack } = inputs.next();
      if (rollsBack) this.rollbacks.add(i);
      else if (name === 'newOrder') this.orders++;
      this.commands.raw(database.admit({ op: 'call', name, args }));
      this.starts[i + 1] = this.commands.length;
    }
  }

  open(index: number, reader: Reader): Reader {
    return reader.focus(this.commands, this.starts[index]!, this.starts[index + 1]!);
  }

  expects(index: number, { details = '' }: InputError): boolean {
    return this.rollbacks.has(index) && details.includes(UNKNOWN_ITEM);
  }
}
