import type { Maintenance } from '@psmr/core';
import { Scrubber } from './memory/scrubber.js';
import type { Code } from './procedures/code.js';
import type { Store } from './store.js';

export class StoreMaintenance implements Maintenance {
  readonly compactionDue = false;
  private readonly code: Code;
  private readonly scrubber: Scrubber;
  private scrubbingCode = false;

  constructor(store: Store, code: Code) {
    this.code = code;
    this.scrubber = new Scrubber((segment) => store.shardOf(segment));
  }

  /** A round goes through the entries and then through the deployed code. */
  scrub(): void {
    this.scrubbingCode = this.scrubbingCode ? !this.code.scrub() : this.scrubber.step();
  }

  compact(): void {}
}
