// The deployed bundle, in shared memory:
//
//   word 0   a lock over all of it, because metrics read the code while a deploy may be running
//   word 1   the generation, which changes at each install and tells a thread to load the code again
//   word 2   the length of the bundle; 0 when there is none
//   word 3   unused
//   then     8 bytes of the bundle's SHA-256, and the bundle
//
// Only a barrier or a restore writes it.

import { createHash } from 'node:crypto';
import { lock, unlock } from '@psmr/core';
import { storeLimits } from '../wire.js';

const LOCK = 0;
const GENERATION = 1;
const LENGTH = 2;
const VERSION_AT = 16;
export const VERSION_BYTES = 8;
const BUNDLE_AT = VERSION_AT + VERSION_BYTES;

export interface Bundle {
  readonly source: Buffer;
  readonly version: Buffer;
}

export function bundleOf(source: Buffer): Bundle {
  const version = createHash('sha256').update(source).digest().subarray(0, VERSION_BYTES);
  return { source, version };
}

/** The digest of the whole state, from the version of any code and the digest of the keys. */
export function digestWith(version: Buffer | undefined, digest: string): string {
  const sum = BigInt(`0x${digest}`) ^ (version?.readBigUInt64BE() ?? 0n);
  return sum.toString(16).padStart(digest.length, '0');
}

export class Code {
  private readonly words: Int32Array;
  private readonly bytes: Buffer;

  static allocate(): SharedArrayBuffer {
    return new SharedArrayBuffer(BUNDLE_AT + storeLimits.bundleBytesMax);
  }

  constructor(memory: SharedArrayBuffer) {
    this.words = new Int32Array(memory, 0, VERSION_AT / 4);
    this.bytes = Buffer.from(memory);
  }

  get generation(): number {
    return Atomics.load(this.words, GENERATION);
  }

  install(bundle: Bundle | undefined): void {
    lock(this.words, LOCK);
    this.bytes.set(bundle?.version ?? Buffer.alloc(VERSION_BYTES), VERSION_AT);
    this.bytes.set(bundle?.source ?? [], BUNDLE_AT);
    this.words[LENGTH] = bundle?.source.length ?? 0;
    Atomics.add(this.words, GENERATION, 1);
    unlock(this.words, LOCK);
  }

  /** A copy, which later installs leave alone. */
  read(): Bundle | undefined {
    lock(this.words, LOCK);
    const copy = Buffer.from(this.bytes.subarray(VERSION_AT, BUNDLE_AT + this.words[LENGTH]!));
    unlock(this.words, LOCK);
    if (copy.length === VERSION_BYTES) return undefined;
    return { version: copy.subarray(0, VERSION_BYTES), source: copy.subarray(VERSION_BYTES) };
  }

  /** Adds the code to a digest of the keys. Only while no command runs. */
  addTo(digest: string): string {
    return digestWith(this.bytes.subarray(VERSION_AT, BUNDLE_AT), digest);
  }
}
