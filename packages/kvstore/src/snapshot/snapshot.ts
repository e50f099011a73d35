import { PsmrError, Writer } from '@psmr/core';
import { damaged } from '../damage.js';
import { Totals } from '../memory/checksum.js';
import { Found } from '../memory/entries.js';
import { Key } from '../memory/key.js';
import { SEGMENTS } from '../memory/layout.js';
import { Listing } from '../memory/listing.js';
import { Removals } from '../memory/removals.js';
import { type Bundle, digestWith } from '../procedures/deploy/code.js';
import type { Store } from '../store.js';
import { type Header, matchesHeader, writeEntry, writeHeader } from './format.js';

const CHUNK_BYTES_ENOUGH = 512 * 1024;

/** Not a generator itself, because `return` skips the `finally` of one that has not started. */
export class Snapshot implements Iterator<Uint8Array> {
  private readonly store: Store;
  private readonly chunks: Iterator<Uint8Array>;
  /** Segments from this one on are frozen. */
  private segment = 0;
  private ended = false;
  /** Thrown by every further pull, so that a part of the state cannot pass for the whole. */
  private failure: unknown = undefined;

  constructor(store: Store, bundle: Bundle | undefined) {
    this.store = store;
    for (let segment = 0; segment < SEGMENTS; segment++) store.shardOf(segment).freeze(segment);
    const removals = new Removals();
    removals.copyFrom(store.removals);
    const { keys, digest } = store.summary();
    this.chunks = this.write({
      keys,
      digest: digestWith(bundle?.version, digest),
      removals,
      bundle,
    });
  }

  get open(): boolean {
    return !this.ended;
  }

  next(): IteratorResult<Uint8Array> {
    if (this.failure) throw this.failure;
    try {
      const result = this.ended ? undefined : this.chunks.next();
      return result && !result.done ? result : this.return();
    } catch (error) {
      this.failure = error;
      throw error;
    }
  }

  return(): IteratorResult<Uint8Array> {
    while (this.segment < SEGMENTS) this.thawNext();
    this.ended = true;
    return { done: true, value: undefined };
  }

  /** Ends the snapshot because the state is about to be replaced. */
  overtake(): void {
    if (this.ended) return;
    this.failure = new PsmrError(
      'SNAPSHOT_OVERTAKEN',
      'the store was restored; take a new snapshot',
    );
    this.return();
  }

  private thawNext(): void {
    this.store.shardOf(this.segment).thaw(this.segment);
    this.segment++;
  }

  private *write(header: Header): Generator<Uint8Array> {
    const chunk = new Writer();
    writeHeader(chunk, header);
    yield chunk.written();
    chunk.reset();
    const listing = new Listing();
    const key = new Key();
    const found = new Found();
    const totals = new Totals();
    for (; this.segment < SEGMENTS; this.thawNext()) {
      const shard = this.store.shardOf(this.segment);
      const { entries } = shard;
      shard.listFrozen(this.segment, listing);
      for (let i = 0; i < listing.count; i++) {
        const entry = listing.entry(i);
        entries.checkedKey(entry, listing.tag(i), key);
        const { low, high } = entries.verifyFrozen(entry, key, entries.load(entry, found));
        totals.add(1, low, high);
        writeEntry(chunk, key, found);
        if (chunk.length < CHUNK_BYTES_ENOUGH) continue;
        yield chunk.written();
        chunk.length = 0;
      }
    }
    if (!matchesHeader(header, totals)) throw damaged("the store's index or digest");
    if (chunk.length > 0) yield chunk.written();
  }
}
