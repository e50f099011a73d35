import { type Logger, type Membership, PsmrError, type Scheduler } from '@psmr/core';
import { KvStore } from '@psmr/kvstore';
import { BatchCbaseScheduler, CbaseScheduler } from '@psmr/scheduler-cbase';
import { IndexScheduler } from '@psmr/scheduler-index';
import { Replica, type ReplicaOptions } from '@psmr/smr';
import { initDirectory, openStorage, repairDirectory } from '@psmr/storage';
import { MemoryDisk } from '@psmr/storage/memory-disk';
import { simulateWorkers } from './executor.js';
import type { Ledger } from './ledger.js';
import type { Network } from './network.js';
import { Process } from './process.js';
import type { World } from './world.js';

export const DATA = '/data';

export interface Setup {
  readonly replica?: ReplicaOptions;
  readonly segmentBytes?: number;
  readonly syncMsMax?: number;
  readonly storeBytes?: number;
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
  skewMs = 0;
  workMsMax: number;
  private readonly around: Surroundings;

  constructor(id: number, around: Surroundings) {
    const { world, setup } = around;
    this.id = id;
    this.around = around;
    this.workMsMax = setup.workMsMax ?? 0;
    this.disk = new MemoryDisk({ runtime: new Process(world), syncMsMax: setup.syncMsMax });
    this.process = new Process(world);
    this.process.alive = false;
  }

  /** A process exists, though it may still be starting. */
  get running(): boolean {
    return this.process.alive;
  }

  init(membership: Membership): Promise<void> {
    const identity = { id: this.id, clusterName: 'sim', membership };
    const incarnation = `${this.around.world.random.word()}`;
    return initDirectory(DATA, identity, { disk: this.disk, incarnation });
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
      if (!failure || (failure instanceof PsmrError && this.expectedCodes.has(failure.code)))
        return;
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

  async repair(): Promise<void> {
    await repairDirectory(DATA, { disk: this.disk });
  }

  setSkew(skewMs: number): void {
    this.skewMs = skewMs;
    this.process.skewMs = skewMs;
  }

  trace(line: string): void {
    this.around.setup.trace?.(`${this.around.world.nowMs.toFixed(1)} replica ${this.id} ${line}`);
  }

  private halt(silently: boolean): void {
    this.process.alive = false;
    this.replica = undefined;
    this.around.network.unplug(this.id, silently);
  }

  private async boot(runtime: Process): Promise<Error | undefined> {
    const { world, network, ledger, setup } = this.around;
    const log = (fields: object, message: string): void =>
      setup.trace && this.trace(`${message} ${JSON.stringify(fields)}`);
    const logger: Logger = { info: log, warn: log, error: log };
    const { disk } = this;
    const { segmentBytes = 8192, storeBytes = 2 ** 20 } = setup;
    const storage = await openStorage(DATA, { disk, runtime, logger, segmentBytes });
    const machine = new KvStore({ capacityBytes: storeBytes });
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
        transport: network.transport(this.id, runtime),
        scheduler: threaded ? world.random.pick(schedulers)() : undefined,
        runtime,
        logger,
      },
      { inline: world.random.chance(0.5), ...setup.replica },
    );
    if (runtime.alive) Object.assign(this, { replica, machine });
    return replica.stopped;
  }
}
