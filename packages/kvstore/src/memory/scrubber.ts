import { damaged } from '../damage.js';
import { Checksum } from './checksum.js';
import { type Entries, Found } from './entries.js';
import { Key } from './key.js';
import { SEGMENTS } from './layout.js';
import type { Shard } from './shard.js';

// Work is counted in bytes, and anything else as the bytes that could be summed in the same time.
const STEP_BYTES = 256 * 1024;
const SEGMENT_COST_BYTES = 2048;
const ENTRY_COST_BYTES = 384;

/**
 * Goes round all entries and verifies them, a bounded step at a time, while commands run. It reads
 * under the shard's lock, so it never sees half of a write. An entry that moves in its table between
 * two steps may be passed over until the next round.
 */
export class Scrubber {
  private readonly shardOf: (segment: number) => Shard;
  private readonly key = new Key();
  private readonly found = new Found();
  private readonly checksum = new Checksum();
  private segment = 0;
  /** The number of the cell in the segment's table at which the next step begins. */
  private nextCell = 0;
  private budgetBytes = 0;
  /** How much of a long value `checksum` holds, and the stored checksum that identifies the value. */
  private summedBytes = 0;
  private expectedLow = 0;
  private expectedHigh = 0;

  constructor(shardOf: (segment: number) => Shard) {
    this.shardOf = shardOf;
  }

  /** Returns whether it has come to the end of a round. */
  step(): boolean {
    for (this.budgetBytes = STEP_BYTES; this.budgetBytes > 0; ) {
      const shard = this.shardOf(this.segment);
      // A worker that writes a long value holds the lock for milliseconds.
      if (shard.locked) return false;
      const stoppedAt = shard.inspect(this.segment, this.nextCell, (tag, entry) =>
        this.verify(shard.entries, tag, entry),
      );
      this.nextCell = stoppedAt ?? 0;
      if (stoppedAt !== undefined) return false;
      this.summedBytes = 0;
      this.budgetBytes -= SEGMENT_COST_BYTES;
      this.segment = (this.segment + 1) % SEGMENTS;
      if (this.segment === 0) return true;
    }
    return false;
  }

  /** Returns false if the budget ran out before the end of the entry. */
  private verify(entries: Entries, tag: number, entry: number): boolean {
    if (this.budgetBytes <= 0) return false;
    const { checksum } = this;
    const key = entries.checkedKey(entry, tag, this.key);
    const { value, deadlineMs } = entries.load(entry, this.found);
    const low = entries.checksumLow(entry);
    const high = entries.checksumHigh(entry);
    if (this.summedBytes > 0 && (low !== this.expectedLow || high !== this.expectedHigh)) {
      // To begin again would let one long value that is often written hold up the round for ever.
      this.summedBytes = 0;
      return true;
    }
    if (this.summedBytes === 0) {
      checksum.begin(key);
      this.expectedLow = low;
      this.expectedHigh = high;
    }
    const start = value.at + this.summedBytes;
    const end = Math.min(value.end, start + ((this.budgetBytes + 7) & ~7));
    checksum.addBlocks(value.view, start, end);
    this.budgetBytes -= ENTRY_COST_BYTES + (key.end - key.at) + (end - start);
    this.summedBytes = end < value.end ? end - value.at : 0;
    if (end < value.end) return false;
    checksum.finish(value, deadlineMs);
    if (checksum.low !== low || checksum.high !== high) throw damaged('a value');
    return true;
  }
}
