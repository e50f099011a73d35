// Writes and reads the snapshot format that docs/store.md describes.

import { InputError, PsmrError, Reader, type StateSummary, Writer } from '@psmr/core';
import { Found } from './memory/entries.js';
import { Key } from './memory/key.js';
import { SEGMENTS } from './memory/layout.js';
import { Listing } from './memory/listing.js';
import { Removals } from './memory/removals.js';
import { type Bundle, bundleOf, digestWith } from './procedures/code.js';
import type { Procedures } from './procedures/index.js';
import type { Store } from './store.js';
import { checkRange, checkSize, malformed, storeLimits } from './wire.js';

const FORMAT = 'psmr-kvstore';
/** Also covers the key hash and the checksum, on which the digest depends. */
const VERSION = 1;
const CHUNK_BYTES_ENOUGH = 512 * 1024;

interface Header extends StateSummary {
  readonly removals: Removals;
  readonly bundle: Bundle | undefined;
}

/** Not a generator itself, because `return` skips the `finally` of one that has not started. */
export class Snapshot implements Iterator<Uint8Array> {
  private readonly store: Store;
  private readonly chunks: Iterator<Uint8Array>;
  /** Segments from this one on are frozen. */
  private segment = 0;
  private ended = false;
  private overtaken = false;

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
    if (this.overtaken) {
      throw new PsmrError('SNAPSHOT_OVERTAKEN', 'the store was restored; take a new snapshot');
    }
    const result = this.ended ? undefined : this.chunks.next();
    return result && !result.done ? result : this.return();
  }

  return(): IteratorResult<Uint8Array> {
    while (this.segment < SEGMENTS) this.thawNext();
    this.ended = true;
    return { done: true, value: undefined };
  }

  /** Ends the snapshot so that a further pull fails, and cannot pass for the end of the state. */
  overtake(): void {
    this.overtaken ||= this.open;
    this.return();
  }

  private thawNext(): void {
    this.store.shardOf(this.segment).thaw(this.segment);
    this.segment++;
  }

  private *write({ keys, digest, removals, bundle }: Header): Generator<Uint8Array> {
    const chunk = new Writer();
    chunk.string(FORMAT);
    chunk.uint(VERSION);
    chunk.uint(keys);
    chunk.string(digest);
    removals.write(chunk);
    chunk.bin(bundle?.source ?? '');
    yield chunk.written();
    chunk.reset();
    const listing = new Listing();
    const key = new Reader();
    const found = new Found();
    for (; this.segment < SEGMENTS; this.thawNext()) {
      const shard = this.store.shardOf(this.segment);
      shard.listFrozen(this.segment, listing);
      for (let i = 0; i < listing.count; i++) {
        const entry = listing.entry(i);
        writeEntry(chunk, shard.entries.keyInto(entry, key), shard.entries.load(entry, found));
        if (chunk.length < CHUNK_BYTES_ENOUGH) continue;
        yield chunk.written();
        chunk.length = 0;
      }
    }
    if (chunk.length > 0) yield chunk.written();
  }
}

function writeEntry(chunk: Writer, key: Reader, { value, deadlineMs, slot, offset }: Found): void {
  chunk.binFrom(key, key.at, key.end);
  chunk.binFrom(value, value.at, value.end);
  chunk.uint(deadlineMs);
  chunk.uint(slot);
  chunk.uint(offset);
}

/** A failure before the first chunk is accepted changes nothing; a later one leaves the store empty. */
export async function restore(
  store: Store,
  procedures: Procedures,
  chunks: AsyncIterable<Uint8Array>,
): Promise<void> {
  let expected: Header | undefined;
  let entries = 0;
  try {
    for await (const chunk of chunks) {
      if (expected) {
        entries += readEntries(new Reader(chunk), store);
      } else {
        expected = readHeader(new Reader(chunk));
        store.reset();
        store.removals.copyFrom(expected.removals);
        procedures.install(undefined);
      }
      if (entries > expected.keys) throw malformed('it has more entries than it announced');
    }
    if (!expected || entries < expected.keys) throw malformed('it is cut short');
    const { keys, digest } = store.summary();
    if (keys !== entries) throw malformed('it repeats a key');
    if (digestWith(expected.bundle?.version, digest) !== expected.digest) {
      throw malformed('its entries and code do not match its digest');
    }
    procedures.install(expected.bundle);
  } catch (error) {
    if (expected) store.reset();
    if (!(error instanceof InputError)) throw error;
    const message = `the store's snapshot is damaged (${error.message}); use another copy`;
    throw new PsmrError('BAD_SNAPSHOT', message, { cause: error });
  }
}

function readHeader(input: Reader): Header {
  if (input.string() !== FORMAT) throw malformed(`it does not start with ${FORMAT}`);
  const version = input.uint();
  if (version !== VERSION) {
    throw new PsmrError(
      'BAD_SNAPSHOT',
      `the store's snapshot has format ${version}, and this release reads only format ${VERSION}; use the release that wrote it`,
    );
  }
  const summary = { keys: input.uint(), digest: input.string(), removals: Removals.read(input) };
  const bundle = readBundle(input);
  if (!input.done) throw malformed('bytes follow its header');
  return { ...summary, bundle };
}

function readBundle(input: Reader): Bundle | undefined {
  const source = input.binCopy();
  checkSize('its code', source.length, storeLimits.bundleBytesMax);
  return source.length > 0 ? bundleOf(source) : undefined;
}

function readEntries(input: Reader, store: Store): number {
  const key = new Key();
  const value = new Reader();
  const position = { timeMs: 0, slot: 0, offset: 0 };
  store.position = position;
  let count = 0;
  for (; !input.done; count++) {
    key.read(input);
    input.binInto(value);
    checkSize('a key', key.end - key.at, storeLimits.keyBytesMax);
    checkSize('a value', value.end - value.at, storeLimits.valueBytesMax);
    const deadlineMs = input.uint();
    position.slot = input.uint();
    position.offset = checkRange('an offset', input.uint(), 0, 0xffff_ffff);
    store.put(key, value, deadlineMs);
  }
  return count;
}
