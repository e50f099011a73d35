import { InputError, invariant, Reader } from '@psmr/core';
import { Executor, SequentialScheduler } from '@psmr/executor';
import { KvStore } from '@psmr/kvstore';
import type { Plan } from './plan.js';
import { withAll } from './sampling.js';
import { BATCH_SIZE_MAX, type SchedulerName, schedulers, WINDOW } from './schedulers.js';
import { Workload } from './workload.js';

export interface RigSetup {
  readonly scheduler: SchedulerName;
  /** With 0, commands run one by one on the calling thread, and nothing is scheduled. */
  readonly workers: number;
}

/** The strongest sequential baseline: it pays for neither a scheduler nor a hand-over. */
export const SEQUENTIAL: RigSetup = { scheduler: 'index', workers: 0 };

/** A store, and the position of the last command that it ran. */
interface State {
  readonly store: KvStore;
  readonly position: { timeMs: number; slot: number; offset: number };
}

interface RigOptions {
  readonly scheduler: SchedulerName | 'sequential';
  readonly workers: number;
  /** Rigs that share one must take turns. The default is an empty store. */
  readonly state?: State;
}

/** Commands that are ready to be executed. */
export interface Commands {
  readonly count: number;
  open(index: number, reader: Reader): Reader;
  /** Whether this command is meant to fail in this way. Any other failure ends the run. */
  expects?(index: number, error: InputError): boolean;
}

interface Run {
  readonly workload: Commands;
  readonly completions: Uint8Array;
  submitted: number;
  resolve(): void;
  reject(error: Error): void;
}

const STORE_BYTES = 2 ** 28;

/** A real executor and store in this process, which runs one workload after another. */
export class Rig<Setup extends RigOptions = RigSetup> {
  readonly setup: Setup;
  readonly store: KvStore;
  private readonly reader = new Reader();
  private readonly position: State['position'];
  private executor!: Executor<Run>;
  private run: Run | undefined;

  static async start<Setup extends RigOptions>(setup: Setup): Promise<Rig<Setup>> {
    const rig = new Rig(setup);
    rig.executor = await Executor.start<Run>({
      machine: rig.store,
      scheduler:
        setup.scheduler === 'sequential'
          ? new SequentialScheduler({ window: WINDOW })
          : schedulers[setup.scheduler].create(WINDOW),
      workers: setup.workers,
      inline: false,
      onCompletion(run, id, reply) {
        if (reply instanceof InputError && !run.workload.expects?.(id, reply)) run.reject(reply);
        run.completions[id]!++;
      },
      onProgress: () => rig.feed(),
      onFailure: (error) => rig.run?.reject(error),
    });
    return rig;
  }

  private constructor(setup: Setup) {
    const { state } = setup;
    this.setup = setup;
    this.store = state?.store ?? new KvStore({ benchCommands: true, capacityBytes: STORE_BYTES });
    this.position = state?.position ?? { timeMs: 0, slot: 0, offset: 0 };
  }

  /** Transactions a second, from the first submit to the last completion. */
  async rate(workload: Commands): Promise<number> {
    const completions = new Uint8Array(workload.count);
    const startMs = performance.now();
    await new Promise<void>((resolve, reject) => {
      this.run = { workload, completions, submitted: 0, resolve, reject };
      this.feed();
    });
    const seconds = (performance.now() - startMs) / 1000;
    invariant(
      completions.every((times) => times === 1),
      'every transaction completes exactly once',
    );
    return workload.count / seconds;
  }

  stop(): Promise<void> {
    return this.executor.close();
  }

  /**
   * A flush or a refused submit closes batchCBASE's open batch. So every scheduler is fed in runs
   * of whole batches, and only when the window has room for a whole run.
   */
  private feed(): void {
    const { executor, reader, position } = this;
    const run = this.run!;
    const { workload } = run;
    while (run.submitted < workload.count && executor.pending + BATCH_SIZE_MAX <= WINDOW) {
      const end = Math.min(workload.count, run.submitted + BATCH_SIZE_MAX);
      for (; run.submitted < end; run.submitted++) {
        position.slot++;
        const command = workload.open(run.submitted, reader);
        if (executor.submit(command, position, run, run.submitted)) continue;
        // Positions are part of the state, so a command has the same one however often it is refused.
        position.slot--;
        return;
      }
      executor.flush();
    }
    if (executor.pending === 0) run.resolve();
  }
}

/** Lends rigs whose code is already compiled: each worker thread has to do that for itself. */
export function withRigs<Value>(
  plan: Plan,
  setups: readonly RigSetup[],
  use: (rigs: Rig[]) => Promise<Value>,
): Promise<Value> {
  return withAll(setups, Rig.start, async (rigs) => {
    for (const rig of rigs) {
      const count = plan.warmUpCommands * Math.max(1, rig.setup.workers);
      // A hot key exercises the queues, but would chain all batches onto one worker.
      const hotShare = schedulers[rig.setup.scheduler].batchSize === 1 ? 0.02 : 0;
      await rig.rate(new Workload({ sleepUs: 1, spinUs: 1, hotShare }, count, plan.seed));
    }
    return use(rigs);
  });
}
