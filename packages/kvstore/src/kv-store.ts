import {
  AccessSet,
  type AdmissionContext,
  type ContentionProbe,
  InputError,
  invariant,
  type LogPosition,
  type Maintenance,
  type Preparation,
  PsmrError,
  type Publisher,
  Reader,
  type Reservations,
  type Shared,
  type SnapshotCheck,
  type StateMachine,
  type StateSummary,
  type Upkeep,
  Writer,
} from '@psmr/core';
import { Admission, type Refusals } from './admission/admission.js';
import { ContentionSampler } from './contention.js';
import { declareCommand, Runner, type SharedState } from './machine/runner.js';
import { answeredTop } from './machine/top.js';
import { StoreMaintenance } from './maintenance.js';
import { CAPACITY_BYTES_MAX, CAPACITY_BYTES_MIN, createLayout } from './memory/layout.js';
import { Prefetcher } from './prefetcher.js';
import {
  type CallPosition,
  checkNodeVersion,
  type ProcedureLogLine,
  type ProcedureStats,
  procedureIn,
  shareProcedures,
} from './procedures/index.js';
import { Gate } from './procedures/leader/gate.js';
import { redisOpcodes } from './redis/wire.js';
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
   * Growth is refused at about a third of it. The default is 64 GiB, or 32 GiB with a small
   * `maxMemoryBytes`, so that a replica has room for all that its leader admits; it is less where
   * address space is rationed, as under `ulimit -v`. A small one is cheaper to create.
   */
  readonly capacityBytes?: number;
  /** Logged calls that fail without running, because they never return. Give every replica the same. */
  readonly skipCalls?: readonly CallPosition[];
  /** How many lines `takeProcedureLog` can have waiting; later ones are dropped. The default is 20. */
  readonly procedureLogLines?: number;
}

const ONLY_FROM_A_LEADER = new Map<number, string>([
  [opcodes.rewind, 'only a leader moves deadlines; reset the clock'],
  [opcodes.postpone, 'only a leader postpones the deadlines of locks'],
  [opcodes.resolvedCall, 'only a leader resolves calls; send a call'],
  [opcodes.readCall, 'only a leader resolves calls; send a call'],
  [opcodes.prepare, 'only a leader resolves calls; send a call'],
  [opcodes.install, 'only a leader compiles code; send a deploy'],
]);
const ONLY_FOR_AN_ADMIN = new Map<number, string>([
  [opcodes.deploy, 'deploying'],
  [opcodes.undeploy, 'removing a module'],
  [opcodes.top, 'top'],
]);

const ignored = new AccessSet();

/** Binary keys and values in shared memory, as a state machine whose commands run on any thread. */
export class KvStore implements StateMachine {
  readonly upkeep: Required<Upkeep>;
  readonly maintenance: Maintenance;
  readonly reservations: Reservations;
  readonly preparation: Preparation;
  readonly contention: ContentionProbe;
  private readonly benchCommands: boolean;
  private readonly admission: Admission;
  private readonly shared: SharedState;
  private readonly gate: Gate;
  private readonly sampler = new ContentionSampler();
  private readonly runner: Runner;
  private readonly store: Store;
  private readonly prefetcher: Prefetcher;
  private lastSnapshot: Snapshot | undefined;

  constructor(options: KvStoreOptions = {}) {
    checkNodeVersion();
    const {
      benchCommands = false,
      maxMemoryBytes = Infinity,
      capacityBytes,
      procedureLogLines = 20,
    } = options;
    checkOption('procedureLogLines', procedureLogLines, 0, 100_000);
    checkOption('maxMemoryBytes', maxMemoryBytes, 0, Infinity);
    if (capacityBytes !== undefined)
      checkOption('capacityBytes', capacityBytes, CAPACITY_BYTES_MIN, CAPACITY_BYTES_MAX);
    this.benchCommands = benchCommands;
    const layout = createLayout(maxMemoryBytes, capacityBytes);
    this.shared = {
      layout,
      procedures: shareProcedures(options.skipCalls ?? [], Math.floor(procedureLogLines)),
    };
    this.runner = new Runner(this.shared);
    this.store = this.runner.store;
    this.store.reset();
    this.prefetcher = new Prefetcher(this.store);
    const { regionBytes } = layout;
    this.admission = new Admission(this.store, {
      regionBytes,
      maxMemoryBytes,
      sizeBytes: () => this.sizeBytes,
    });
    this.reservations = this.admission;
    this.gate = new Gate(this.runner.procedures, this.admission);
    this.preparation = this.gate;
    this.contention = this.sampler;
    this.upkeep = {
      dueMs: () => this.store.gauges.dueMs(),
      command: commandOf(opcodes.reclaim),
      // Rounded up, so that a key which has expired stays so.
      rewind: (byMs) => {
        checkOption('byMs', byMs, 0, Number.MAX_SAFE_INTEGER);
        return commandOf(opcodes.rewind, Math.ceil(byMs));
      },
      postpone: (byMs) => commandOf(opcodes.postpone, Math.floor(byMs)),
    };
    this.maintenance = new StoreMaintenance(this.store, this.runner.procedures.code);
  }

  /** What the entries and their indexes take, with those kept for an open snapshot. */
  get usedBytes(): number {
    return this.store.gauges.usedBytes;
  }

  /** The memory that the entries and their indexes have ever touched, and which so stays resident. */
  get touchedBytes(): number {
    const { shards, order } = this.store;
    return shards.reduce((sum, shard) => sum + shard.touchedBytes, order.tree.touchedBytes);
  }

  /** The most that a snapshot taken now would take. */
  get sizeBytes(): number {
    const { gauges, removals } = this.store;
    const { code } = this.runner.procedures;
    return HEADER_BYTES_MAX + removals.snapshotBytes + code.sizeBytes + gauges.snapshotBytes;
  }

  /** How many commands `admit` has refused for lack of room, by the code of the error. */
  get refusals(): Refusals {
    return { ...this.admission.refusals };
  }

  access(command: Reader, access: AccessSet): void {
    declareCommand(command, access);
  }

  /** For a call or a deploy it returns the command to run instead: with the call's keys, or metered code. */
  admit(command: Reader, caller?: AdmissionContext, note?: Reader): Uint8Array | undefined {
    this.admission.stateBytesMax = caller?.stateBytesMax ?? Infinity;
    const start = command.at;
    command.arrayLength();
    const opcode = command.uint();
    command.at = start;
    if (opcode >= opcodes.deploy && opcode <= opcodes.postpone) checkSender(opcode, caller);
    if (opcode === opcodes.call || opcode === opcodes.deploy)
      return this.gate.admit(command, caller, note);
    if (opcode === opcodes.cost && !this.benchCommands) {
      throw new InputError(
        'BENCH_COMMANDS_OFF',
        'sleep and spin costs are turned off; start the replicas with --bench-commands',
      );
    }
    this.admission.admit(command, opcode, caller);
    return opcode === opcodes.top ? answeredTop(this.sampler.report()) : undefined;
  }

  prefetch(command: Reader): void {
    command.arrayLength();
    const opcode = command.uint();
    // These begin with their one key, and mostly run on this thread.
    if (opcode <= opcodes.cas || opcode === redisOpcodes.set) {
      this.prefetcher.add(command, opcode !== opcodes.get && opcode !== opcodes.del);
    }
  }

  execute(command: Reader, reply: Writer, position: LogPosition, events?: Publisher): void {
    if (this.prefetcher.count > 0) this.prefetcher.fetch();
    this.runner.execute(command, reply, position, events);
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

  /** What procedures have printed, and how they have failed, since the last call. Safe while commands run. */
  takeProcedureLog(): ProcedureLogLine[] {
    return this.runner.procedures.journal.take();
  }

  /** Names the procedure that a running command calls, and says whether that call may write. */
  describeCall(
    command: Uint8Array,
  ): { name: string; writes: boolean; metered: boolean } | undefined {
    const name = procedureIn(new Reader(command));
    if (name === undefined) return undefined;
    ignored.clear();
    declareCommand(new Reader(command), ignored);
    const { unloadedModules } = this.runner.procedures.library;
    const metered = unloadedModules.some(
      (module) => module.metered && module.procedures.includes(name),
    );
    return { name, writes: !ignored.readOnly, metered };
  }

  snapshot(): Iterator<Uint8Array> {
    invariant(!this.lastSnapshot?.open, 'the store has one snapshot open at a time');
    invariant(!this.store.restoring, 'no snapshot is taken during a restore');
    this.lastSnapshot = new Snapshot(this.store, this.runner.procedures.code.read());
    return this.lastSnapshot;
  }

  checkSnapshot(): SnapshotCheck {
    return checkSnapshot(this.store);
  }

  /** Ends any open snapshot. If it fails, it never leaves a part of the new state. */
  async restore(chunks: AsyncIterable<Uint8Array>): Promise<void> {
    invariant(!this.store.restoring, 'the store runs one restore at a time');
    this.lastSnapshot?.overtake();
    this.store.restoring = true;
    try {
      await restore(this.store, this.runner.procedures, chunks);
    } finally {
      this.store.restoring = false;
    }
  }
}

function checkSender(opcode: number, caller: AdmissionContext | undefined): void {
  const refusal = ONLY_FROM_A_LEADER.get(opcode);
  if (refusal) throw malformed(refusal);
  const action = caller?.admin === true ? undefined : ONLY_FOR_AN_ADMIN.get(opcode);
  if (!action) return;
  throw new InputError(
    'FORBIDDEN',
    `${action} needs the admin token; set one on the replicas, and give it to the client`,
  );
}

function commandOf(...elements: number[]): Uint8Array {
  const command = new Writer();
  command.arrayHeader(elements.length);
  for (const element of elements) command.uint(element);
  return Uint8Array.from(command.written());
}

function checkOption(name: string, value: number, min: number, max: number): void {
  if (typeof value === 'number' && value >= min && value <= max) return;
  throw new PsmrError('BAD_OPTION', `${name} must be a number from ${min} to ${max}`);
}
