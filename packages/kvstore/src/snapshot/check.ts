import { PsmrError, type SnapshotCheck, type StateSummary, Writer } from '@psmr/core';
import { Checksum, NEVER, Totals } from '../memory/checksum.js';
import { entryBytes, type Found } from '../memory/entries.js';
import { blockBytesFor } from '../memory/heap.js';
import type { Key } from '../memory/key.js';
import type { Store } from '../store.js';
import { malformed } from '../wire.js';
import { SnapshotReader, type SnapshotSink } from './format.js';

// The most that a key takes in a table or a queue that has just doubled, with the gaps that this left.
const TABLE_BYTES_MAX = 44;
const QUEUE_BYTES_MAX = 64;

/** Accepts only what `restore` would load into this store. It keeps no more than one key. */
export function checkSnapshot(store: Store): SnapshotCheck {
  return new SnapshotReader(new DryRun(store));
}

class DryRun implements SnapshotSink {
  private readonly store: Store;
  private readonly totals = new Totals();
  private readonly checksum = new Checksum();
  private readonly shardBytes: Float64Array;
  private readonly lastKey = new Writer();
  private lastPlace = -1;

  constructor(store: Store) {
    this.store = store;
    this.shardBytes = new Float64Array(store.shards.length);
  }

  begin(): void {}

  add(key: Key, { value, deadlineMs }: Found): void {
    this.checkOrder(key);
    const { low, high } = this.checksum.of(key, value, deadlineMs);
    this.totals.add(1, low, high);
    const indexBytes = TABLE_BYTES_MAX + (deadlineMs === NEVER ? 0 : QUEUE_BYTES_MAX);
    const { index, capacityBytes } = this.store.shardOf(key.segment);
    this.shardBytes[index]! += blockBytesFor(entryBytes(key, value, deadlineMs)) + indexBytes;
    if (this.shardBytes[index]! <= capacityBytes) return;
    throw new PsmrError(
      'OUT_OF_MEMORY',
      'the snapshot does not fit this store; give it the capacity of the store that wrote it',
    );
  }

  summary(): StateSummary {
    return this.totals;
  }

  /** Entries are written in scan order, so a repeated key shows without a record of all keys. */
  private checkOrder(key: Key): void {
    const { lastKey } = this;
    const place = key.segment * 2 ** 32 + (key.tag >>> 0);
    const follows =
      place === this.lastPlace
        ? lastKey.written().compare(key.bytes, key.at, key.end) < 0
        : place > this.lastPlace;
    if (!follows) throw malformed('it repeats a key, or has its keys out of order');
    this.lastPlace = place;
    lastKey.reset();
    lastKey.rawFrom(key, key.at, key.end);
  }
}
