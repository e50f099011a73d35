import { type Reader, Writer } from '@psmr/core';
import { type AnyOperation, type Operation, writeCommand } from '@psmr/kvstore/commands';
import { Random } from '../random.js';
import { BATCH_SIZE_MAX, WINDOW } from './schedulers.js';

export interface Load {
  readonly sleepUs?: number;
  readonly spinUs?: number;
  /** The share of transactions on the hot key. No other key is pending twice. */
  readonly hotShare?: number;
  /** The hot key is read and never written. */
  readonly hotReads?: boolean;
  /** Each transaction claims one of this many prefixes, drawn at random, to remove its keys. */
  readonly prefixes?: number;
}

const COLD_KEYS = 5 * WINDOW;
const COMMANDS_MAX = 200_000;
const HOT_KEY = 'key:0';
const VALUE = Buffer.alloc(100, 'v');
/** Only for sizing runs: about what a sleep overshoots by, and what a bare command takes. */
const OVERSLEEP_US = 70;
const COMMAND_US = 1;

/**
 * How many commands take about `seconds` at this parallelism. It is a whole number of the largest
 * batches for each busy worker, so that no baseline ends on a round with workers left idle.
 */
export function countFor(load: Load, parallelism: number, seconds: number): number {
  const { sleepUs = 0, spinUs = 0 } = load;
  const costUs = COMMAND_US + spinUs + (sleepUs > 0 ? sleepUs + OVERSLEEP_US : 0);
  const round = BATCH_SIZE_MAX * Math.round(parallelism);
  const wanted = Math.min(COMMANDS_MAX, (parallelism * seconds * 1e6) / costUs);
  return round * Math.max(1, Math.round(wanted / round));
}

/** Commands encoded ahead of time, so that a run times only scheduling and execution. */
export class Workload {
  readonly count: number;
  private readonly commands = new Writer();
  private readonly starts: Uint32Array;

  constructor(load: Load, count: number, seed: number) {
    const { sleepUs = 0, spinUs = 0, hotShare = 0, hotReads = false, prefixes } = load;
    const random = new Random(seed);
    const put = (key: string): Operation => ({ op: 'put', key, value: VALUE });
    const onHotKey: Operation = hotReads ? { op: 'get', key: HOT_KEY } : put(HOT_KEY);
    const cold = (i: number): AnyOperation =>
      prefixes === undefined
        ? put(`key:${1 + (i % COLD_KEYS)}`)
        : { op: 'delRange', prefix: `queue/${random.integer(1, prefixes)}/` };
    this.count = count;
    this.starts = new Uint32Array(count + 1);
    // The hot commands fall at random but their number is exact, since the bound depends on it.
    let hotLeft = Math.round(hotShare * count);
    for (let i = 0; i < count; i++) {
      const hot = random.chance(hotLeft / (count - i));
      if (hot) hotLeft--;
      const command = hot ? onHotKey : cold(i);
      writeCommand(this.commands, { op: 'cost', sleepUs, spinUs, command });
      this.starts[i + 1] = this.commands.length;
    }
  }

  open(index: number, reader: Reader): Reader {
    return reader.focus(this.commands, this.starts[index]!, this.starts[index + 1]!);
  }
}
