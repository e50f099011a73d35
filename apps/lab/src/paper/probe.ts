import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import type { Plan } from './plan.js';
import { withAll } from './sampling.js';
import type { SchedulerName } from './schedulers.js';

export interface ProbeSetup {
  readonly scheduler: SchedulerName;
  readonly pending: number;
  /** Written by each transaction. They are hashed beforehand, as the executor does. */
  readonly keys: number;
}

export interface ProbeData extends ProbeSetup {
  readonly seed: number;
  readonly runMs: number;
}

/** The time or the heap that one insert plus one remove takes. */
export type ProbeQuestion = 'ns' | 'bytes';

/**
 * Times a bare scheduler. Each has a thread to itself, because code that has seen several kinds of
 * scheduler is compiled worse than a replica's, which sees one.
 */
class Probe {
  private readonly worker: Worker;

  constructor(data: ProbeData) {
    this.worker = new Worker(new URL('./probe-worker.js', import.meta.url), { workerData: data });
  }

  async measure(question: ProbeQuestion): Promise<number> {
    this.worker.postMessage(question);
    const [cost] = await once(this.worker, 'message');
    return cost;
  }

  stop(): Promise<number> {
    return this.worker.terminate();
  }
}

/** Lends warm probes. They start one by one, so that none is timed while another warms up. */
export function withProbes<Value>(
  { seed, runSeconds }: Plan,
  setups: readonly ProbeSetup[],
  use: (probes: Probe[]) => Promise<Value>,
): Promise<Value> {
  const start = async (setup: ProbeSetup): Promise<Probe> => {
    const probe = new Probe({ ...setup, seed, runMs: (1000 * runSeconds) / 2 });
    await probe.measure('ns');
    return probe;
  };
  return withAll(setups, start, use);
}
