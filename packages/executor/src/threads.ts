import { setTimeout as delay } from 'node:timers/promises';
import { Worker } from 'node:worker_threads';
import { PsmrError, type Shared } from '@psmr/core';
import type { MailboxMemory } from './mailboxes.js';

/** All that a worker is ever sent. */
export interface WorkerSetup {
  readonly window: number;
  readonly machine: Shared;
  readonly scheduler: Shared;
  readonly ready: Int32Array;
  readonly completions: Int32Array;
  readonly activity: Int32Array;
  readonly commands: MailboxMemory;
  readonly replies: MailboxMemory;
}

/** All that a worker ever says. An error's class does not cross threads, so a `PsmrError` is spelled out. */
export type WorkerReport = 'attached' | Pick<PsmrError, 'code' | 'message' | 'stack'>;

/** A command that ends within this time of `stop` is not cut off halfway, holding a lock. */
const GRACE_MS = 250;

/** The same on every machine, so that a command which fits one replica's worker fits them all. The stack is Node's default, on which replays of the first release's logs depend. */
const RESOURCE_LIMITS = { stackSizeMb: 4, maxOldGenerationSizeMb: 4096 };

/** The life of the worker threads: their start, their death and their hold on the event loop. */
export class Threads {
  private readonly workers: Worker[] = [];
  private readonly exits: Promise<unknown>[] = [];

  /** `onEnd` hears of every thread that ends, for whatever reason, once all have attached. */
  async start(setup: WorkerSetup, count: number, onEnd: (error: unknown) => void): Promise<void> {
    let attached = 0;
    await new Promise<void>((resolve, reject) => {
      const ended = (error: unknown): void => (attached < count ? reject(error) : onEnd(error));
      for (let index = 0; index < count; index++) {
        // The parent's flags are for its own entry point: some, like --input-type, stop a worker.
        const worker = new Worker(new URL('./worker.js', import.meta.url), {
          workerData: { setup, index },
          execArgv: [],
          resourceLimits: RESOURCE_LIMITS,
        });
        this.workers.push(worker);
        this.exits.push(new Promise((exited) => worker.once('exit', exited)));
        worker.on('message', (report: WorkerReport) => {
          if (report !== 'attached') {
            ended(
              Object.assign(new PsmrError(report.code, report.message), { stack: report.stack }),
            );
          } else if (++attached === count) resolve();
        });
        worker.on('error', ended);
        worker.once('exit', (code: number) => {
          ended(new PsmrError('WORKER_DIED', `worker thread ${index} exited with code ${code}`));
        });
      }
    });
    for (const worker of this.workers) worker.unref();
  }

  /** `Atomics.waitAsync` alone would let the process exit with work pending. */
  keepProcessAlive(alive: boolean): void {
    if (alive) this.workers[0]?.ref();
    else this.workers[0]?.unref();
  }

  /** Call it after telling the workers to leave. */
  async stop(): Promise<void> {
    const grace = new AbortController();
    await Promise.race([Promise.all(this.exits), delay(GRACE_MS, null, { signal: grace.signal })]);
    grace.abort();
    await Promise.all(this.workers.map((worker) => worker.terminate()));
  }
}
