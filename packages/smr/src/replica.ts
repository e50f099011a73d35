import {
  checkedCount,
  type Dial,
  type DurableState,
  invariant,
  nodeRuntime,
  PsmrError,
  type ReplicaReport,
  type Runtime,
  silentLogger,
} from '@psmr/core';
import { Executor, SequentialScheduler } from '@psmr/executor';
import { Paxos } from '@psmr/paxos';
import { membershipIn } from './batch.js';
import { Engine } from './engine.js';
import type { Owner } from './feeder.js';
import { LoopbackEnd } from './loopback.js';
import { laterOf } from './membership-codec.js';
import { metadataOf, refuseIfDiverged } from './metadata.js';
import type { ReplicaOptions, ReplicaParts, ReplicaStats } from './options.js';
import { parsePeerMessage } from './peer-messages.js';
import { establishOrigin } from './peers/origin.js';
import { stampOf } from './peers/stamp.js';
import { OwnWatermark } from './peers/watermarks.js';
import { ReplicatedState } from './replicated-state.js';
import { loadSnapshot } from './snapshot-fetcher.js';

/** How long `close` waits for another replica to take over. */
const HAND_OVER_TICKS = 30;

/** One replica of a state machine. Whatever goes wrong inside it stops it: see `stopped`. */
export class Replica {
  /** Resolves once everything is shut down: with the cause, unless `close` or `destroy` was it. */
  readonly stopped: Promise<Error | undefined>;
  private readonly parts: ReplicaParts;
  private readonly runtime: Runtime;
  private readonly tickMs: number;
  private readonly background = new Set<Promise<void>>();
  private readonly loopbacks = new Set<LoopbackEnd>();
  // These three are set by `launch`, before anything can call back.
  private executor!: Executor<Owner>;
  private paxos!: Paxos;
  private engine!: Engine;
  private onStopped: (cause: Error | undefined) => void = () => {};
  private cancelTick = (): void => {};
  private turnDue = false;
  private stopping = false;
  private handingOver = false;
  private ticksToClose = Number.POSITIVE_INFINITY;

  /** Loads the snapshot, starts the workers and listens. The log is replayed as it runs. */
  static async start(parts: ReplicaParts, options: ReplicaOptions = {}): Promise<Replica> {
    const replica = new Replica(parts, options);
    try {
      await replica.launch(options);
    } catch (error) {
      await replica.destroy();
      throw error;
    }
    return replica;
  }

  private constructor(parts: ReplicaParts, options: ReplicaOptions) {
    this.parts = parts;
    this.runtime = parts.runtime ?? nodeRuntime;
    this.tickMs = options.tickMs ?? 50;
    this.stopped = new Promise((resolve) => {
      this.onStopped = resolve;
    });
  }

  /** Connects a client in this same thread, whatever the address. It has no admin rights. */
  readonly dial: Dial = async (_address, listener) => {
    if (this.stopping) throw new PsmrError('UNREACHABLE', 'the replica has stopped');
    const [near, far] = LoopbackEnd.pair();
    const served = this.engine.reception.accept(far, { admin: false, operator: false });
    this.loopbacks.add(far);
    near.listener = listener;
    far.listener = {
      ...served,
      onClose: () => {
        this.loopbacks.delete(far);
        served.onClose();
      },
    };
    return near;
  };

  status(): ReplicaReport {
    return this.engine.report();
  }

  /** Why this replica is of no use to its cluster just now, or nothing if it is. */
  unreadiness(): string | undefined {
    return this.stopping || this.ticksToClose <= HAND_OVER_TICKS
      ? 'stopping'
      : this.engine.unreadiness();
  }

  stats(): ReplicaStats {
    return this.engine.stats();
  }

  /** The commands that workers are executing now, for naming one that never returns. */
  running(): ReturnType<Executor<Owner>['running']> {
    return this.executor.running();
  }

  /** Starts a snapshot, unless one is under way. */
  snapshot(): void {
    this.engine.taker.take();
  }

  /** Hands leadership over, if this replica has it and another can take it, and then stops. */
  async close(): Promise<void> {
    this.ticksToClose = Math.min(this.ticksToClose, HAND_OVER_TICKS);
    this.guard(() => this.continueClosing());
    await this.stopped;
  }

  /** Stops at once. Nothing acknowledged is lost; clients find the next leader by themselves. */
  async destroy(): Promise<void> {
    this.stop(undefined);
    await this.stopped;
  }

  private async launch(options: ReplicaOptions): Promise<void> {
    const { id, clusterName, machine, storage, transport, logger = silentLogger } = this.parts;
    const { runtime, wake, fail, supervise } = this;
    checkedCount('maxLevel', options.maxLevel ?? 1, Number.MAX_SAFE_INTEGER);
    const restored = storage.recover();
    const metadata = metadataOf(storage, supervise);
    await refuseIfDiverged(metadata, restored);
    const state = new ReplicatedState(machine);
    const snapshotBytes = await loadSnapshot(storage, state);
    const origin = await establishOrigin(metadata, this.parts.membership, restored, machine);
    this.paxos = this.createPaxos(restored, state, options);
    this.executor = await Executor.start<Owner>({
      machine,
      scheduler: this.parts.scheduler ?? new SequentialScheduler(),
      workers: options.workers ?? 0,
      inline: options.inline,
      onCompletion: (owner, sequence, reply) =>
        this.engine.applier.feeder.complete(owner, sequence, reply),
      onProgress: wake,
      onFailure: fail,
    });
    const { paxos, executor } = this;
    const stopped = (): boolean => this.stopping;
    this.engine = new Engine(
      {
        id,
        clusterName,
        paxos,
        state,
        executor,
        storage,
        metadata,
        origin,
        watermark: new OwnWatermark(restored, () => runtime.random()),
        transport,
        runtime,
        logger,
        wake,
        fail,
        supervise,
        stopped,
      },
      options,
    );
    this.engine.taker.onLoaded(snapshotBytes);
    await this.engine.taker.disk.measure();
    await transport.start({
      onPeerMessage: (from, input) => {
        const message = parsePeerMessage(input);
        const stamp = stampOf(input);
        this.guard(() => this.engine.onPeerMessage(from, message, stamp));
        wake();
      },
      onPeerProgress: (from) => this.guard(() => this.engine.onPeerProgress(from)),
      onClient: (connection, rights) => this.engine.reception.accept(connection, rights),
      onFailure: fail,
    });
    void storage.failed.then(fail);
    this.tick();
  }

  private createPaxos(
    restored: DurableState,
    state: ReplicatedState,
    options: ReplicaOptions,
  ): Paxos {
    invariant(state.slot === restored.snapshotSlot, 'the log follows on from the snapshot');
    return new Paxos({
      ...options.paxos,
      id: this.parts.id,
      membership: laterOf(this.parts.membership, state.membership),
      restored,
      random: () => this.runtime.random(),
      membershipIn,
    });
  }

  private readonly wake = (): void => {
    if (this.turnDue) return;
    this.turnDue = true;
    this.runtime.defer(this.turn);
  };

  private readonly turn = (): void => {
    this.turnDue = false;
    this.guard(() => this.engine.speak());
    // A transport sends when the present call stack ends, which is before this.
    void Promise.resolve().then(this.finishTurn);
  };

  private readonly finishTurn = (): void => {
    this.guard(() => {
      this.engine.work();
      if (this.ticksToClose <= HAND_OVER_TICKS) this.continueClosing();
    });
  };

  /** Ticks are not made up for after a stall: a replica that was paused must not blame its peers. */
  private readonly tick = (): void => {
    this.guard(() => {
      this.cancelTick = this.runtime.after(this.tickMs, this.tick);
      this.ticksToClose--;
      this.engine.tick();
      this.wake();
    });
  };

  /** A leader stays until it has heard from its successor, whose election may need its vote. */
  private continueClosing(): void {
    const { leadership, leaderId } = this.paxos;
    const successor = leadership?.successor();
    if (successor !== undefined) {
      leadership?.handOverTo(successor);
      this.handingOver = true;
    }
    const waiting = leadership
      ? successor !== undefined
      : this.handingOver && leaderId === undefined;
    if (!waiting || this.ticksToClose <= 0) this.stop(undefined);
  }

  private guard(action: () => void): void {
    if (this.stopping) return;
    try {
      action();
    } catch (error) {
      this.fail(error);
    }
  }

  private readonly supervise = (work: Promise<void>): void => {
    const watched = work.catch(this.fail).finally(() => this.background.delete(watched));
    this.background.add(watched);
  };

  private readonly fail = (error: unknown): void => {
    this.stop(error instanceof Error ? error : new Error(String(error)));
  };

  private stop(cause: Error | undefined): void {
    if (this.stopping) return;
    this.stopping = true;
    this.cancelTick();
    this.shutDown().then(
      () => this.onStopped(cause),
      (error: Error) => this.onStopped(cause ?? error),
    );
  }

  /** Each step runs even if one before it fails, and the first failure is reported. */
  private async shutDown(): Promise<void> {
    const { transport, storage } = this.parts;
    const steps = [
      () => this.engine?.close(),
      () => {
        for (const end of this.loopbacks) end.close();
      },
      () => Promise.all([transport.close(), this.executor?.close()]),
      () => this.awaitBackgroundUnlessStalled(),
      () => storage.close(),
      async () => {
        while (this.background.size > 0) await Promise.all(this.background);
      },
    ];
    const failures: unknown[] = [];
    for (const step of steps) {
      try {
        await step();
      } catch (error) {
        failures.push(error);
      }
    }
    if (failures.length > 0) throw failures[0];
  }

  /** Work that waits for room on the disk ends only when the storage is closed. */
  private async awaitBackgroundUnlessStalled(): Promise<void> {
    while (this.background.size > 0) {
      let cancel = (): void => {};
      const tick = new Promise<void>((resolve) => {
        cancel = this.runtime.after(this.tickMs, resolve);
      });
      await Promise.race([Promise.all(this.background), tick]).finally(cancel);
      if (this.background.size > 0 && (await this.parts.storage.space?.())?.stalled) return;
    }
  }
}
