import {
  AccessSet,
  InputError,
  invariant,
  type LogPosition,
  PsmrError,
  type Reader,
  type Shared,
  type StateMachine,
  type StateSummary,
  type Upkeep,
  type Writer,
} from '@psmr/core';
import { declareCommand, Runner } from './machine/runner.js';
import { GAUGES_BYTES } from './memory/gauges.js';
import {
  CAPACITY_BYTES_MAX,
  CAPACITY_BYTES_MIN,
  type Layout,
  reserveRegions,
} from './memory/layout.js';
import { spareBytes } from './memory/shard.js';
import { restore, Snapshot } from './snapshot.js';
import type { Store } from './store.js';
import { opcodes } from './wire.js';

export interface KvStoreOptions {
  /** Admits `cost` commands, which let any client stall a worker. Off by default. */
  readonly benchCommands?: boolean;
  /** Past this `usedBytes`, commands that can grow the store are refused. No limit by default. */
  readonly maxMemoryBytes?: number;
  /**
   * The address space to reserve, from 1 MiB to 64 GiB; pages cost memory only once they are used.
   * Growth is refused at about half of it. The default is 32 GiB, or four times `maxMemoryBytes` and
   * at least 4 GiB. A small one makes a store that is cheap to create.
   */
  readonly capacityBytes?: number;
}

const GiB = 2 ** 30;
const ONE_ELEMENT_ARRAY = 0x91;
const ignored = new AccessSet();

/** Binary keys and values in shared memory, as a state machine whose commands run on any thread. */
export class KvStore implements StateMachine {
  readonly upkeep: Upkeep;
  private readonly benchCommands: boolean;
  private readonly maxMemoryBytes: number;
  private readonly growingCommandBytesMax: number;
  private readonly layout: Layout;
  private readonly runner: Runner;
  private readonly store: Store;
  private lastSnapshot: Snapshot | undefined;
  private restoring = false;

  constructor(options: KvStoreOptions = {}) {
    const { benchCommands = false, maxMemoryBytes = Infinity } = options;
    const { capacityBytes = defaultCapacityBytes(maxMemoryBytes) } = options;
    checkOption('maxMemoryBytes', maxMemoryBytes, 0, Infinity);
    checkOption('capacityBytes', capacityBytes, CAPACITY_BYTES_MIN, CAPACITY_BYTES_MAX);
    this.benchCommands = benchCommands;
    this.maxMemoryBytes = maxMemoryBytes;
    this.layout = createLayout(capacityBytes);
    this.growingCommandBytesMax = spareBytes(this.layout.regionBytes);
    this.runner = new Runner(this.layout);
    this.store = this.runner.store;
    this.store.reset();
    this.upkeep = {
      dueMs: () => this.store.gauges.dueMs(),
      command: Uint8Array.of(ONE_ELEMENT_ARRAY, opcodes.reclaim),
    };
  }

  /** What the entries and their indexes take, with those kept for an open snapshot. */
  get usedBytes(): number {
    return this.store.gauges.usedBytes;
  }

  access(command: Reader, access: AccessSet): void {
    declareCommand(command, access);
  }

  admit(command: Reader): undefined {
    const start = command.at;
    command.arrayLength();
    if (command.uint() === opcodes.cost && !this.benchCommands) {
      throw new InputError(
        'BENCH_COMMANDS_OFF',
        'sleep and spin costs are turned off; start the replicas with --bench-commands',
      );
    }
    command.at = start;
    const shortage = this.shortage(command.end - start);
    if (shortage === undefined) return;
    ignored.clear();
    if (declareCommand(command, ignored)) throw new InputError('STORE_FULL', shortage);
  }

  execute(command: Reader, reply: Writer, position: LogPosition): void {
    this.runner.execute(command, reply, position);
  }

  share(): Shared {
    return { module: new URL('./attach.js', import.meta.url).href, data: this.layout };
  }

  /** Keys that have expired are counted until `upkeep` reclaims them. */
  summary(): StateSummary {
    return this.store.summary();
  }

  snapshot(): Iterator<Uint8Array> {
    invariant(!this.lastSnapshot?.open, 'the store has one snapshot open at a time');
    invariant(!this.restoring, 'no snapshot is taken during a restore');
    this.lastSnapshot = new Snapshot(this.store);
    return this.lastSnapshot;
  }

  /** Ends any open snapshot. If it fails, it never leaves a part of the new state. */
  async restore(chunks: AsyncIterable<Uint8Array>): Promise<void> {
    invariant(!this.restoring, 'the store runs one restore at a time');
    this.lastSnapshot?.overtake();
    this.restoring = true;
    try {
      await restore(this.store, chunks);
    } finally {
      this.restoring = false;
    }
  }

  private shortage(commandBytes: number): string | undefined {
    if (this.usedBytes > this.maxMemoryBytes) {
      return 'the store has reached its memory limit; delete keys or raise --max-memory';
    }
    if (this.store.gauges.crowded || commandBytes > this.growingCommandBytesMax) {
      return 'the store is too near its capacity; delete keys or give it a larger one';
    }
    return undefined;
  }
}

function defaultCapacityBytes(maxMemoryBytes: number): number {
  if (maxMemoryBytes === Infinity) return 32 * GiB;
  return Math.min(Math.max(4 * maxMemoryBytes, 4 * GiB), CAPACITY_BYTES_MAX);
}

function checkOption(name: string, value: number, min: number, max: number): void {
  if (typeof value === 'number' && value >= min && value <= max) return;
  throw new PsmrError('BAD_OPTION', `${name} must be a number from ${min} to ${max}`);
}

function createLayout(capacityBytes: number): Layout {
  const gauges = new SharedArrayBuffer(GAUGES_BYTES);
  const secret = crypto.getRandomValues(new Int32Array(1))[0]!;
  try {
    return { ...reserveRegions(capacityBytes), gauges, secret };
  } catch (cause) {
    throw new PsmrError(
      'OUT_OF_MEMORY',
      `cannot reserve ${capacityBytes} bytes of address space for the store; lower --max-memory or raise ulimit -v`,
      { cause },
    );
  }
}
