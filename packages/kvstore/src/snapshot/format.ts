// The snapshot format that docs/store.md describes.

import { InputError, PsmrError, Reader, type StateSummary, type Writer } from '@psmr/core';
import { Found } from '../memory/entries.js';
import { Key } from '../memory/key.js';
import { Removals } from '../memory/removals.js';
import { isCatalog } from '../procedures/deploy/catalog.js';
import { type Bundle, bundleOf, digestWith } from '../procedures/deploy/code.js';
import { checkRange, checkSize, malformed, storeLimits } from '../wire.js';

const FORMAT = 'psmr-kvstore';
/** Also covers the key hash and the checksum, on which the digest depends. */
const VERSION = 1;
/** The same, with code that only a replica which meters it can run. */
const VERSION_WITH_MODULES = 2;
/** Without the removals and the bundle. */
export const HEADER_BYTES_MAX = 64;

export interface Header extends StateSummary {
  readonly removals: Removals;
  readonly bundle: Bundle | undefined;
}

export function writeHeader(chunk: Writer, { keys, digest, removals, bundle }: Header): void {
  chunk.string(FORMAT);
  chunk.uint(bundle && isCatalog(bundle) ? VERSION_WITH_MODULES : VERSION);
  chunk.uint(keys);
  chunk.string(digest);
  removals.write(chunk);
  chunk.bin(bundle?.source ?? '');
}

export function writeEntry(chunk: Writer, key: Key, found: Found): void {
  const { value, deadlineMs, slot, offset } = found;
  chunk.binFrom(key, key.at, key.end);
  chunk.binFrom(value, value.at, value.end);
  chunk.uint(deadlineMs);
  chunk.uint(slot);
  chunk.uint(offset);
}

/** Whether these are the entries that the header announces. */
export function matchesHeader(header: Header, { keys, digest }: StateSummary): boolean {
  return keys === header.keys && digestWith(header.bundle?.version, digest) === header.digest;
}

/** What is done with the parts of a snapshot. Keys and values are on loan. */
export interface SnapshotSink {
  begin(header: Header): void;
  add(key: Key, found: Found): void;
  /** Of the entries added, without the code. */
  summary(): StateSummary;
}

/** Parses a snapshot chunk by chunk. It throws `BAD_SNAPSHOT` for whatever is wrong with it. */
export class SnapshotReader {
  header: Header | undefined = undefined;
  private readonly sink: SnapshotSink;
  private readonly key = new Key();
  private readonly found = new Found();
  private entries = 0;

  constructor(sink: SnapshotSink) {
    this.sink = sink;
  }

  add(chunk: Uint8Array): void {
    const input = new Reader(chunk);
    try {
      if (this.header) {
        while (!input.done) this.readEntry(input, this.header);
      } else {
        this.header = readHeader(input);
        this.sink.begin(this.header);
      }
    } catch (error) {
      throw error instanceof InputError ? badSnapshot(error) : error;
    }
  }

  finish(): void {
    const { header, entries } = this;
    if (!header || entries < header.keys) throw badSnapshot(malformed('it is cut short'));
    const summary = this.sink.summary();
    if (summary.keys !== entries) throw badSnapshot(malformed('it repeats a key'));
    if (matchesHeader(header, summary)) return;
    throw badSnapshot(malformed('its entries and code do not match its digest'));
  }

  private readEntry(input: Reader, header: Header): void {
    const { key, found } = this;
    if (++this.entries > header.keys) throw malformed('it has more entries than it announced');
    key.read(input);
    input.binInto(found.value);
    checkSize('a key', key.end - key.at, storeLimits.keyBytesMax);
    checkSize('a value', found.value.end - found.value.at, storeLimits.valueBytesMax);
    found.deadlineMs = input.uint();
    found.slot = input.uint();
    found.offset = checkRange('an offset', input.uint(), 0, 0xffff_ffff);
    this.sink.add(key, found);
  }
}

function badSnapshot(cause: InputError): PsmrError {
  const message = `the store's snapshot is damaged (${cause.message}); use another copy`;
  return new PsmrError('BAD_SNAPSHOT', message, { cause });
}

function readHeader(input: Reader): Header {
  if (input.string() !== FORMAT) throw malformed(`it does not start with ${FORMAT}`);
  const version = input.uint();
  if (version !== VERSION && version !== VERSION_WITH_MODULES) {
    throw new PsmrError(
      'BAD_SNAPSHOT',
      `the store's snapshot has format ${version}, and this release reads only formats up to ${VERSION_WITH_MODULES}; use the release that wrote it`,
    );
  }
  const summary = { keys: input.uint(), digest: input.string(), removals: Removals.read(input) };
  const bundle = readBundle(input);
  if (!input.done) throw malformed('bytes follow its header');
  return { ...summary, bundle };
}

function readBundle(input: Reader): Bundle | undefined {
  const source = input.binCopy();
  checkSize('its code', source.length, storeLimits.codeBytesMax);
  return source.length > 0 ? bundleOf(source) : undefined;
}
