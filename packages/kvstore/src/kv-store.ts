import {
  AccessSet,
  type AdmissionContext,
  InputError,
  invariant,
  type LogPosition,
  type Maintenance,
  PsmrError,
  Reader,
  type Shared,
  type SnapshotCheck,
  type StateMachine,
  type StateSummary,
  type Upkeep,
  Writer,
} from '@psmr/core';
import { declareCommand, Runner, type SharedState } from './machine/runner.js';
import { StoreMaintenance } from './maintenance.js';
import { GAUGES_BYTES } from './memory/gauges.js';
import {
  CAPACITY_BYTES_MAX,
  CAPACITY_BYTES_MIN,
  type Layout,
  reserveRegions,
} from './memory/layout.js';
import { spareBytes } from './memory/shard.js';
import {
  type CallPosition,
  type ProcedureStats,
  procedureIn,
  shareProcedures,
} from './procedures/index.js';
import { checkSnapshot } from './snapshot/check.js';
import { HEADER_BYTES_MAX } from './snapshot/format.js';
import { restore } from './snapshot/restore.js';
import { Snapshot } from './snapshot/snapshot.js';
import type { Store } from './store.js';
import { malformed, opcodes } from './wire.js';

export interface KvStoreOptions {
  /** Admits `cost` commands, which let any client stall a worker. Off by default. */
  readonly benchCommands?: boolean;
  /** Past this `usedBytes`, commands that can grow the store are refused. No limit by default. */
  readonly maxMemoryBytes?: number;
  /**
   * The address space to reserve, from 1 MiB to 64 GiB; pages cost memory only once they are used.
   * Growth is refused at about a third of it. The default is 32 GiB, or four times `maxMemoryBytes` and
   * at least 4 GiB. A small one makes a store that is cheap to create.
   */
  readonly capacityBytes?: number;
  /** Logged calls that fail without running, because they never return. Give every replica the same. */
  readonly skipCalls?: readonly CallPosition[];
}

const GiB = 2 ** 30;
const DISK_FULL =
  'the disks have no room for a larger state; delete keys or free disk space on the replicas';
const ignored = new AccessSet();

/** Binary keys and values in shared memory, as a state machine whose commands run on any thread. */
export class KvStore implements StateMachine {
  readonly upkeep: Required<Upkeep>;
  readonly maintenance: Maintenance;
  private readonly refused = { STORE_FULL: 0, DISK_FULL: 0 };
  private readonly benchCommands: boolean;
  private readonly maxMemoryBytes: number;
  private readonly growingCommandBytesMax: number;
  private readonly shared: SharedState;
  private readonly resolved = new Writer();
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
    const layout = createLayout(capacityBytes);
    this.shared = { layout, procedures: shareProcedures(options.skipCalls ?? []) };
    this.growingCommandBytesMax = spareBytes(layout.regionBytes);
    this.runner = new Runner(this.shared);
    this.store = this.runner.store;
    this.store.reset();
    this.upkeep = {
      dueMs: () => this.store.gauges.dueMs(),
      command: commandOf(opcodes.reclaim),
      // Rounded up, so that a key which has expired stays so.
      rewind: (byMs) => {
        checkOption('byMs', byMs, 0, Number.MAX_SAFE_INTEGER);
        return commandOf(opcodes.rewind, Math.ceil(byMs));
      },
    };
    this.maintenance = new StoreMaintenance(this.store, this.runner.procedures.code);
  }

  /** What the entries and their indexes take, with those kept for an open snapshot. */
  get usedBytes(): number {
    return this.store.gauges.usedBytes;
  }

  /** The most that a snapshot taken now would take. */
  get sizeBytes(): number {
    const { gauges, removals } = this.store;
    const { code } = this.runner.procedures;
    return HEADER_BYTES_MAX + removals.snapshotBytes + code.sizeBytes + gauges.snapshotBytes;
  }

  /** How many commands `admit` has refused for lack of room, by the code of the error. */
  get refusals(): { readonly STORE_FULL: number; readonly DISK_FULL: number } {
    return { ...this.refused };
  }

  access(command: Reader, access: AccessSet): void {
    declareCommand(command, access);
  }

  /** For a call it returns the command to run instead, which names the call's keys. */
  admit(command: Reader, caller?: AdmissionContext): Uint8Array | undefined {
    const stateBytesMax = caller?.stateBytesMax ?? Infinity;
    const start = command.at;
    command.arrayLength();
    const opcode = command.uint();
    if (opcode === opcodes.call) return this.resolve(command, stateBytesMax);
    if (opcode === opcodes.deploy) this.admitDeploy(command, caller?.admin === true, stateBytesMax);
    if (opcode === opcodes.rewind)
      throw malformed('only a leader moves deadlines; reset the clock');
    if (opcode === opcodes.resolvedCall)
      throw malformed('only a leader resolves calls; send a call');
    if (opcode === opcodes.cost && !this.benchCommands) {
      throw new InputError(
        'BENCH_COMMANDS_OFF',
        'sleep and spin costs are turned off; start the replicas with --bench-commands',
      );
    }
    command.at = start;
    this.checkRoom(command, stateBytesMax);
    return undefined;
  }

  execute(command: Reader, reply: Writer, position: LogPosition): void {
    this.runner.execute(command, reply, position);
  }

  share(): Shared {
    return { module: new URL('./attach.js', import.meta.url).href, data: this.shared };
  }

  /** Keys that have expired are counted until `upkeep` reclaims them. */
  summary(): StateSummary {
    const { keys, digest } = this.store.summary();
    return { keys, digest: this.runner.procedures.code.addTo(digest) };
  }

  /** One entry for each deployed procedure. Safe while commands run. */
  procedureStats(): ProcedureStats[] {
    return this.runner.procedures.stats();
  }

  /** Names the procedure that a running command calls, and says whether that call may write. */
  describeCall(command: Uint8Array): { name: string; writes: boolean } | undefined {
    const name = procedureIn(command);
    if (name === undefined) return undefined;
    ignored.clear();
    declareCommand(new Reader(command), ignored);
    return { name, writes: !ignored.readOnly };
  }

  snapshot(): Iterator<Uint8Array> {
    invariant(!this.lastSnapshot?.open, 'the store has one snapshot open at a time');
    invariant(!this.restoring, 'no snapshot is taken during a restore');
    this.lastSnapshot = new Snapshot(this.store, this.runner.procedures.code.read());
    return this.lastSnapshot;
  }

  checkSnapshot(): SnapshotCheck {
    return checkSnapshot(this.store);
  }

  /** Ends any open snapshot. If it fails, it never leaves a part of the new state. */
  async restore(chunks: AsyncIterable<Uint8Array>): Promise<void> {
    invariant(!this.restoring, 'the store runs one restore at a time');
    this.lastSnapshot?.overtake();
    this.restoring = true;
    try {
      await restore(this.store, this.runner.procedures, chunks);
    } finally {
      this.restoring = false;
    }
  }

  private admitDeploy(input: Reader, admin: boolean, stateBytesMax: number): void {
    if (!admin) {
      throw new InputError(
        'FORBIDDEN',
        'deploying needs the admin token; set one on the replicas, and give it to the client',
      );
    }
    const start = input.at;
    const bundleAt = input.bin();
    const growthBytes = input.at - bundleAt - this.runner.procedures.code.sizeBytes;
    if (growthBytes > 0 && this.sizeBytes + growthBytes > stateBytesMax) {
      throw this.refuse('DISK_FULL', DISK_FULL);
    }
    input.at = start;
    this.runner.procedures.vet(input);
  }

  private resolve(input: Reader, stateBytesMax: number): Uint8Array {
    this.resolved.reset();
    this.runner.procedures.resolve(input, this.resolved);
    const command = this.resolved.take();
    this.checkRoom(command, stateBytesMax);
    return command;
  }

  private checkRoom(command: Reader | Uint8Array, stateBytesMax: number): void {
    const bytes = command instanceof Reader ? command.end - command.at : command.length;
    const shortage = this.shortage(bytes);
    if (shortage === undefined && this.sizeBytes + bytes <= stateBytesMax) return;
    ignored.clear();
    const input = command instanceof Reader ? command : new Reader(command);
    if (!declareCommand(input, ignored)) return;
    throw shortage ? this.refuse('STORE_FULL', shortage) : this.refuse('DISK_FULL', DISK_FULL);
  }

  private refuse(code: 'STORE_FULL' | 'DISK_FULL', message: string): InputError {
    this.refused[code]++;
    return new InputError(code, message);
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

function commandOf(...elements: number[]): Uint8Array {
  const command = new Writer();
  command.arrayHeader(elements.length);
  for (const element of elements) command.uint(element);
  return Uint8Array.from(command.written());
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
