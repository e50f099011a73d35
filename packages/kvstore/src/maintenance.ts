import type { Maintenance } from '@psmr/core';
import { Scrubber } from './memory/scrubber.js';
import type { Code } from './procedures/deploy/code.js';
import type { Store } from './store.js';

/** Moving this much takes about two milliseconds. */
const COMPACTION_STEP_BYTES = 8 * 2 ** 20;

export class StoreMaintenance implements Maintenance {
  private readonly store: Store;
  private readonly code: Code;
  private readonly scrubber: Scrubber;
  private scrubbingCode = false;
  private nextShard = 0;

  constructor(store: Store, code: Code) {
    this.store = store;
    this.code = code;
    this.scrubber = new Scrubber((segment) => store.shardOf(segment));
  }

  get compactionDue(): boolean {
    return this.store.gauges.fragmented && !this.store.restoring;
  }

  /** A round goes through the entries and then through the deployed code. */
  scrub(): void {
    this.scrubbingCode = this.scrubbingCode ? !this.code.scrub() : this.scrubber.step();
  }

  /** The shards take turns, so that one that is always due does not keep the others waiting. */
  compact(): void {
    const { shards, restoring } = this.store;
    if (restoring) return;
    let budgetBytes = COMPACTION_STEP_BYTES;
    for (let turns = shards.length; turns > 0 && budgetBytes > 0; turns--) {
      const shard = shards[this.nextShard]!;
      if (shard.fragmented) budgetBytes = shard.compact(budgetBytes);
      this.nextShard = (this.nextShard + 1) % shards.length;
    }
  }
}
