import type { Maintenance, Runtime } from '@psmr/core';
import type { Applier } from './applier.js';

/** After this many steps of compaction one batch is applied, so that writes are only slowed. */
const STEPS_PER_BATCH_MAX = 32;
/** A step of checking misses the cache throughout, and one on every tick would take 1% of a core. */
const SCRUB_TICKS = 4;

/** Gives the state machine its turns to check its memory and to compact it. */
export class Maintainer {
  private readonly maintenance: Maintenance;
  private readonly applier: Applier;
  private readonly runtime: Runtime;
  private compacting = false;
  private steps = 0;
  private ticks = 0;

  constructor(maintenance: Maintenance, applier: Applier, runtime: Runtime) {
    this.maintenance = maintenance;
    this.applier = applier;
    this.runtime = runtime;
  }

  /** The log waits for compaction, or its writes would take new memory while old memory is free. */
  get holdsLog(): boolean {
    return this.compacting && this.steps < STEPS_PER_BATCH_MAX;
  }

  tick(): void {
    if (this.applier.restoring) return;
    if (++this.ticks % SCRUB_TICKS === 0) this.maintenance.scrub();
    this.compactIfDue();
  }

  onBatch(): void {
    this.steps = 0;
    this.compactIfDue();
  }

  private compactIfDue(): void {
    if (this.compacting || !this.maintenance.compactionDue) return;
    this.compacting = true;
    this.steps = 0;
    this.applier.whenQuiet(this.step);
  }

  private readonly step = (): void => {
    this.maintenance.compact();
    this.steps++;
    this.compacting = this.maintenance.compactionDue;
    // Between two steps the event loop turns, for heartbeats and reads.
    if (this.compacting) this.runtime.defer(() => this.applier.whenQuiet(this.step));
  };
}
