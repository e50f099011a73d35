import { type Dial, nodeRuntime, PsmrError, type ReplicaReport } from '@psmr/core';
import { type RunningCommand, SequentialScheduler } from '@psmr/executor';
import { Supervisor } from '../base/supervisor.js';
import { LoopbackEnd } from '../clients/loopback.js';
import { votersOf } from '../membership/majority.js';
import { assemble, type Components } from './components.js';
import { Loop } from './loop.js';
import type { ReplicaOptions, ReplicaParts, ReplicaStats } from './options.js';

/** One replica of a state machine. Whatever goes wrong inside it stops it: see `stopped`. */
export class Replica {
  /** Resolves once everything is shut down: with the cause, unless `close` or `destroy` was it. */
  readonly stopped: Promise<Error | undefined>;
  private readonly parts: ReplicaParts;
  private readonly tickMs: number;
  private readonly loopbacks = new Set<LoopbackEnd>();
  private supervisor!: Supervisor;
  // These two are set by `launch`, before anything can call back.
  private components!: Components;
  private loop!: Loop;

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
    this.tickMs = options.tickMs ?? 50;
    this.stopped = new Promise((resolve) => {
      this.supervisor = new Supervisor((cause) => {
        void this.shutDown().then((failure) => resolve(cause ?? failure));
      });
    });
  }

  /** Connects a client in this same thread, whatever the address. It has no admin rights. */
  readonly dial: Dial = async (_address, listener) => {
    if (this.supervisor.stopped) throw new PsmrError('UNREACHABLE', 'the replica has stopped');
    const [near, far] = LoopbackEnd.pair();
    const served = this.components.router.accept(far, { admin: false, operator: false });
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
    const { id, clusterName } = this.parts;
    const { paxos, state, applier, addresses, peers, alerts } = this.components;
    const { slot, keys, digest } = applier.quiet ? state.summarize() : state.lastSummary;
    const following = votersOf(paxos.membership).includes(id) ? 'follower' : 'learner';
    return {
      clusterName,
      id,
      role: paxos.leadership ? 'leader' : following,
      leaderId: paxos.leaderId ?? null,
      ballot: paxos.promised,
      commitIndex: paxos.commitIndex,
      appliedIndex: slot,
      keys,
      digest,
      repairing: paxos.repairing,
      membership: addresses.membership(),
      level: state.level,
      levelMax: peers.levelOf(id),
      alerts: alerts.list(),
    };
  }

  /** Why this replica is of no use to its cluster just now, or nothing if it is. */
  unreadiness(): string | undefined {
    const { supervisor, gracefulStop, paxos, applier } = this.components;
    if (supervisor.stopped || gracefulStop.begun) return 'stopping';
    if (paxos.leaderId === undefined) return 'no leader';
    if (paxos.repairing) return 'repairing';
    if (applier.submitter.stalled) return 'a command has not returned';
    return paxos.current && !applier.restoring ? undefined : 'catching up';
  }

  stats(): ReplicaStats {
    const { paxos, state, applier, watcher, router, connections, taker, auditor } = this.components;
    const { executor } = applier.submitter;
    return {
      lagSlots: paxos.commitIndex - state.slot,
      leaderChanges: watcher.leaderChanges,
      sessions: state.sessions.count,
      waitingBytes: router.leader?.backPressure.waitingBytes ?? 0,
      replies: connections.stats(),
      watches: this.components.watches.stats(),
      snapshots: taker.taken,
      snapshotBytes: taker.sizeBytes,
      digestMismatches: auditor.mismatches,
      diskFreeBytes: taker.disk.freeBytes,
      stateBytesMax: taker.disk.stateBytesMax,
      executor: { ...executor.stats(), pending: executor.pending },
    };
  }

  /** The commands that workers are executing now, for naming one that never returns. */
  running(): RunningCommand[] {
    return this.components.applier.submitter.executor.running();
  }

  /** Starts a snapshot, unless one is under way. */
  snapshot(): void {
    this.components.taker.take();
  }

  /** Hands leadership over, if this replica has it and another can take it, and then stops. */
  async close(): Promise<void> {
    const { gracefulStop } = this.components;
    gracefulStop.begun = true;
    this.supervisor.guard(() => gracefulStop.advance());
    await this.stopped;
  }

  /** Stops at once. Nothing acknowledged is lost; clients find the next leader by themselves. */
  async destroy(): Promise<void> {
    this.supervisor.stop();
    await this.stopped;
  }

  private async launch(options: ReplicaOptions): Promise<void> {
    const { parts, supervisor } = this;
    const wake = (): void => this.loop.wake();
    const report = (): ReplicaReport => this.status();
    this.components = await assemble(parts, options, { supervisor, wake, report });
    this.loop = new Loop(this.components, this.tickMs);
    const { applier, watcher, disk, router, history } = this.components;
    await applier.submitter.start({
      scheduler: parts.scheduler ?? new SequentialScheduler(),
      workers: options.workers ?? 0,
      inline: options.inline,
      events: history,
      onProgress: wake,
      onFailure: supervisor.fail,
    });
    watcher.noteChanges();
    await disk.measure();
    await parts.transport.start({
      onPeerMessage: (from, message) => this.loop.onPeerMessage(from, message),
      onPeerProgress: (from) => supervisor.guard(() => this.loop.onPeerProgress(from)),
      onClient: (connection, rights) => router.accept(connection, rights),
      onFailure: supervisor.fail,
    });
    void parts.storage.failed.then(supervisor.fail);
    this.loop.tick();
  }

  /** Each step runs even if one before it fails. Resolves with the first failure. */
  private async shutDown(): Promise<Error | undefined> {
    const { transport, storage } = this.parts;
    const { background } = this.supervisor;
    const steps = [
      () => this.loop?.close(),
      () => {
        for (const end of this.loopbacks) end.close();
      },
      () => Promise.all([transport.close(), this.components?.applier.submitter.executor?.close()]),
      () => this.awaitBackgroundUnlessStalled(),
      () => storage.close(),
      async () => {
        while (background.size > 0) await Promise.all(background);
      },
    ];
    let failure: Error | undefined;
    for (const step of steps) {
      try {
        await step();
      } catch (error) {
        failure ??= error as Error;
      }
    }
    return failure;
  }

  /** Work that waits for room on the disk ends only when the storage is closed. */
  private async awaitBackgroundUnlessStalled(): Promise<void> {
    const { background } = this.supervisor;
    while (background.size > 0) {
      let cancel = (): void => {};
      const tick = new Promise<void>((resolve) => {
        cancel = (this.parts.runtime ?? nodeRuntime).after(this.tickMs, resolve);
      });
      await Promise.race([Promise.all(background), tick]).finally(cancel);
      if (background.size > 0 && (await this.parts.storage.space?.())?.stalled) return;
    }
  }
}
