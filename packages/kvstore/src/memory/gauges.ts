// The few figures that describe the whole store, so that the leader can read them at any time
// without visiting the shards.
//
//   word 0      memory in use, in granules                 any thread, by atomic addition
//   word 1      number of crowded shards                   any thread, by atomic addition
//   word 2      entries in a snapshot, in granules         any thread, by atomic addition
//   word 3      number of shards that need compaction      any thread, by atomic addition
//   word 4      lock on the next field
//   words 6, 7  no deadline is earlier (f64)               the holder of that lock
//
// The first four are read for every admitted write, with plain loads: a word is never torn, and a
// figure that is a moment old is as good as a new one.

import { lock, unlock } from '@psmr/core';
import { GRANULE_BYTES } from './heap.js';

export const GAUGES_BYTES = 32;
const USED = 0;
const CROWDED = 1;
const SNAPSHOT = 2;
const FRAGMENTED = 3;
const DUE_LOCK = 4;
const DUE_AT_BYTE = 24;

export class Gauges {
  private readonly words: Int32Array;
  private readonly due: Float64Array;

  constructor(buffer: SharedArrayBuffer) {
    this.words = new Int32Array(buffer);
    this.due = new Float64Array(buffer, DUE_AT_BYTE, 1);
  }

  reset(): void {
    this.words.fill(0);
    this.setDueMs(Infinity);
  }

  get usedBytes(): number {
    return (this.words[USED]! >>> 0) * GRANULE_BYTES;
  }

  addUsedBytes(bytes: number): void {
    Atomics.add(this.words, USED, bytes / GRANULE_BYTES);
  }

  /** The most that the entries would take in a snapshot. */
  get snapshotBytes(): number {
    return (this.words[SNAPSHOT]! >>> 0) * GRANULE_BYTES;
  }

  addSnapshotBytes(bytes: number): void {
    Atomics.add(this.words, SNAPSHOT, bytes / GRANULE_BYTES);
  }

  get crowded(): boolean {
    return this.words[CROWDED]! > 0;
  }

  addCrowded(shards: number): void {
    Atomics.add(this.words, CROWDED, shards);
  }

  get fragmented(): boolean {
    return this.words[FRAGMENTED]! > 0;
  }

  addFragmented(shards: number): void {
    Atomics.add(this.words, FRAGMENTED, shards);
  }

  dueMs(): number {
    lock(this.words, DUE_LOCK);
    const dueMs = this.due[0]!;
    unlock(this.words, DUE_LOCK);
    return dueMs;
  }

  lowerDueMs(dueMs: number): void {
    lock(this.words, DUE_LOCK);
    if (dueMs < this.due[0]!) this.due[0] = dueMs;
    unlock(this.words, DUE_LOCK);
  }

  /** Only for a caller that runs alone, or another thread's `lowerDueMs` could be lost. */
  setDueMs(dueMs: number): void {
    lock(this.words, DUE_LOCK);
    this.due[0] = dueMs;
    unlock(this.words, DUE_LOCK);
  }
}
