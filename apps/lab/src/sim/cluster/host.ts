import { type Logger, type Membership, PsmrError, type Scheduler } from '@psmr/core';
import { KvStore, type KvStoreOptions } from '@psmr/kvstore';
import { BatchCbaseScheduler, CbaseScheduler } from '@psmr/scheduler-cbase';
import { IndexScheduler } from '@psmr/scheduler-index';
import { Replica, type ReplicaOptions, restoredSnapshot } from '@psmr/smr';
import { initDirectory, openStorage, repairDirectory } from '@psmr/storage';
import { MemoryDisk } from '@psmr/storage/memory-disk';
import type { Ledger } from '../checks/ledger.js';
import { addressOf, type Network } from '../network/network.js';
import { Process } from '../process.js';
import type { World } from '../world.js';
import type { SavedBackup } from './backup.js';
import { chunksOf } from './backup.js';
import { simulateWorkers } from './executor.js';
import { flipBitOf } from './memory.js';

export const DATA = '/data';

export interface Setup {
  readonly replica?: ReplicaOptions;
  readonly segmentBytes?: number;
  readonly syncMsMax?: number;
  readonly storeBytes?: number;
  readonly store?: KvStoreOptions;
  /** The size of each disk. */
  readonly diskBytes?: number;
  /** The bandwidth of each direction of each link between peers. */
  readonly peerBytesPerMs?: number;
  /** The bandwidth of each direction of each client's connection. */
  readonly clientBytesPerMs?: number;
  /** Sees each new host before it first starts, to make it differ from the others. */
  readonly prepare?: (host: Host) => void;
  /** The longest that a command takes on a worker. With none, commands run as they are submitted. */
  readonly workMsMax?: number;
  readonly trace?: (line: string) => void;
}

export interface Surroundings {
  readonly world: World;
  readonly network: Network;
  readonly ledger: Ledger;
  readonly setup: Setup;
}

interface LogLine {
  readonly atMs: number;
  readonly level: keyof Logger;
  readonly message: string;
  readonly fields: object;
}

/** The content of each file of a data directory, by path. */
type DirectoryCopy = ReadonlyMap<string, Uint8Array>;

const schedulers: (() => Scheduler)[] = [
  () => new IndexScheduler({ window: 8, slots: 5 }),
  () => new IndexScheduler({ window: 64, slots: 64 }),
  () => new CbaseScheduler({ window: 16 }),
  () => new BatchCbaseScheduler({ window: 16, batchSize: 3, bitmapBits: 64 }),
];

/** One machine: a disk that lasts, and one run of the real replica after another. */
export class Host {
  readonly id: number;
  readonly disk: MemoryDisk;
  process: Process;
  /** Set while a replica is up. */
  replica: Replica | undefined;
  machine: KvStore | undefined;
  /** Why the last run ended or failed to start, if it was not killed. */
  failure: Error | undefined;
  /** Failures that the scenario has brought about. Any other ends the simulation. */
  readonly expectedCodes = new Set<string>(['REMOVED']);
  /** What every run so far has logged. */
  readonly log: LogLine[] = [];
  /** These three take effect at the next start. The options are laid over those of the setup. */
  address: string;
  replicaOptions: ReplicaOptions = {};
  storeOptions: KvStoreOptions = {};
  skewMs = 0;
  workMsMax: number;
  private readonly around: Surroundings;

  constructor(id: number, around: Surroundings) {
    const { world, setup } = around;
    this.id = id;
    this.address = addressOf(id);
    this.around = around;
    this.workMsMax = setup.workMsMax ?? 0;
    this.disk = new MemoryDisk({ runtime: new Process(world), syncMsMax: setup.syncMsMax });
    this.disk.setCapacity(setup.diskBytes ?? Infinity);
    this.process = new Process(world);
    this.process.alive = false;
  }

  /** A process exists, though it may still be starting. */
  get running(): boolean {
    return this.process.alive;
  }

  /** The code of the error that the last run stopped with. */
  get failureCode(): string | undefined {
    return this.failure instanceof PsmrError ? this.failure.code : undefined;
  }

  get removed(): boolean {
    return this.failureCode === 'REMOVED';
  }

  /** Makes the data directory, empty or from a backup, in place of any that the host had. */
  init(membership: Membership, backup?: SavedBackup): Promise<void> {
    this.wipe();
    const identity = { id: this.id, clusterName: 'sim', membership };
    const incarnation = `${this.around.world.random.word()}`;
    const snapshot = backup && restoredSnapshot({ slot: backup.slot, chunks: chunksOf(backup) });
    return initDirectory(DATA, identity, { disk: this.disk, incarnation, snapshot });
  }

  /** The copy is of one instant, as a snapshot of the volume would be. */
  copyDirectory(): DirectoryCopy {
    return new Map(this.disk.files(DATA).map((path) => [path, this.disk.readFile(path)]));
  }

  /** Kills the replica and replaces its data directory. */
  putBack(copy: DirectoryCopy): void {
    this.wipe();
    for (const [path, bytes] of copy) this.disk.writeFile(path, bytes);
  }

  start(): void {
    if (this.running) return;
    const process = new Process(this.around.world);
    process.skewMs = this.skewMs;
    this.process = process;
    this.failure = undefined;
    const end = (failure: Error | undefined): void => {
      if (!process.alive) return;
      this.kill();
      this.failure = failure;
      this.trace(`ended: ${failure?.message ?? 'closed'}`);
      if (!failure || this.expectedCodes.has(this.failureCode ?? '')) return;
      this.around.world.fail(new Error(`replica ${this.id} stopped: ${failure.stack}`));
    };
    this.boot(process).then(end, end);
  }

  /** Like `kill -9`: what was written and not synced stays in the cache. */
  kill(): void {
    this.halt(false);
    this.disk.kill();
  }

  powerCut(): void {
    this.halt(true);
    this.disk.powerCut();
  }

  /** Resolves with the folder that holds the files that were set aside. */
  async repair(): Promise<string> {
    return (await repairDirectory(DATA, { disk: this.disk })).setAside;
  }

  setSkew(skewMs: number): void {
    this.skewMs = skewMs;
    this.process.skewMs = skewMs;
  }

  /** Moves the wall clock, either way. Timers and the monotonic clock are not affected. */
  jumpClock(byMs: number): void {
    this.setSkew(this.skewMs + byMs);
  }

  /**
   * Flips one bit of a value in the store's memory, and says whether the value was there. The ledger
   * stops comparing this replica with the others.
   */
  damageMemory(value: string | Uint8Array): boolean {
    const found = this.replica && this.machine && flipBitOf(this.machine, Buffer.from(value));
    if (found) this.around.ledger.excuse(this.id);
    return found === true;
  }

  /** The logged lines that match, each as its message followed by its fields in JSON. */
  logged(pattern = /^/): string[] {
    return this.log.map(textOf).filter((text) => pattern.test(text));
  }

  trace(line: string): void {
    this.around.setup.trace?.(`${this.around.world.nowMs.toFixed(1)} replica ${this.id} ${line}`);
  }

  private wipe(): void {
    this.kill();
    this.disk.delete(DATA);
  }

  private halt(silently: boolean): void {
    this.process.alive = false;
    this.replica = undefined;
    this.around.network.unplug(this.id, silently);
  }

  private async boot(runtime: Process): Promise<Error | undefined> {
    const { world, network, ledger, setup } = this.around;
    const logAt = (level: keyof Logger) => (fields: object, message: string) => {
      if (!runtime.alive) return;
      const line = { atMs: world.nowMs, level, message, fields };
      this.log.push(line);
      if (setup.trace) this.trace(textOf(line));
    };
    const logger: Logger = { info: logAt('info'), warn: logAt('warn'), error: logAt('error') };
    const { disk } = this;
    const { segmentBytes = 8192, storeBytes = 2 ** 20 } = setup;
    const storage = await openStorage(DATA, { disk, runtime, logger, segmentBytes });
    const machine = new KvStore({
      capacityBytes: storeBytes,
      ...setup.store,
      ...this.storeOptions,
    });
    ledger.watch(this.id, machine);
    ledger.watchLog(this.id, storage);
    const threaded = this.workMsMax > 0;
    if (threaded) {
      simulateWorkers(machine, {
        runtime,
        costMs: () => this.workMsMax * world.random.next() ** 4,
      });
    }
    const replica = await Replica.start(
      {
        ...storage.identity,
        machine,
        storage,
        transport: network.transport(this.id, runtime, this.address),
        scheduler: threaded ? world.random.pick(schedulers)() : undefined,
        runtime,
        logger,
      },
      { inline: world.random.chance(0.5), ...setup.replica, ...this.replicaOptions },
    );
    if (runtime.alive) Object.assign(this, { replica, machine });
    return replica.stopped;
  }
}

function textOf({ message, fields }: LogLine): string {
  return `${message} ${JSON.stringify(fields)}`;
}
