import type { Maintenance, Runtime } from '@psmr/core';
import type { Applier } from '../applier.js';

/** Commands get this long between two steps of compaction. */
const PAUSE_MS = 4;

/** Gives the state machine its turns to check its memory and to compact it. */
export class Maintainer {
  private readonly maintenance: Maintenance;
  private readonly applier: Applier;
  private readonly runtime: Runtime;
  private compacting = false;
  private cancelPause = (): void => {};

  constructor(maintenance: Maintenance, applier: Applier, runtime: Runtime) {
    this.maintenance = maintenance;
    this.applier = applier;
    this.runtime = runtime;
  }

  tick(): void {
    if (this.applier.restoring) return;
    this.maintenance.scrub();
    if (this.compacting || !this.maintenance.compactionDue) return;
    this.compacting = true;
    this.applier.whenQuiet(this.compact);
  }

  close(): void {
    this.cancelPause();
  }

  private readonly compact = (): void => {
    this.maintenance.compact();
    this.compacting = this.maintenance.compactionDue;
    if (!this.compacting) return;
    this.cancelPause = this.runtime.after(PAUSE_MS, () => this.applier.whenQuiet(this.compact));
  };
}
