// The deployed code, as one bundle that `catalog.ts` can read, in shared memory:
//
//   word 0   a lock over all of it, because metrics read the code while a deploy may be running
//   word 1   the generation, which changes at each install and tells a thread to load the code again
//   word 2   the length of the bundle; 0 when there is none
//   word 3   unused
//   then     8 bytes of the bundle's SHA-256, and the bundle
//
// Only a barrier or a restore writes it.

import { createHash, type Hash } from 'node:crypto';
import { lock, unlock } from '@psmr/core';
import { damaged } from '../../damage.js';
import { storeLimits } from '../../wire.js';

const LOCK = 0;
const GENERATION = 1;
const LENGTH = 2;
const VERSION_AT = 16;
export const VERSION_BYTES = 8;
const BUNDLE_AT = VERSION_AT + VERSION_BYTES;
const NO_VERSION = Buffer.alloc(VERSION_BYTES);
const SCRUB_STEP_BYTES = 64 * 1024;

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

function checkVersion(stored: Buffer, computed: Buffer = NO_VERSION): void {
  if (!stored.equals(computed)) throw damaged('the deployed code');
}

export class Code {
  private readonly words: Int32Array;
  private readonly bytes: Buffer;
  /** How far `scrub` has come, and in which generation. */
  private scrubbed: { readonly generation: number; readonly hash: Hash; bytes: number } | undefined;

  static allocate(): SharedArrayBuffer {
    return new SharedArrayBuffer(BUNDLE_AT + storeLimits.codeBytesMax);
  }

  constructor(memory: SharedArrayBuffer) {
    this.words = new Int32Array(memory, 0, VERSION_AT / 4);
    this.bytes = Buffer.from(memory);
  }

  get generation(): number {
    return Atomics.load(this.words, GENERATION);
  }

  get sizeBytes(): number {
    return this.words[LENGTH]!;
  }

  install(bundle: Bundle | undefined): void {
    lock(this.words, LOCK);
    this.bytes.set(bundle?.version ?? NO_VERSION, VERSION_AT);
    this.bytes.set(bundle?.source ?? [], BUNDLE_AT);
    this.words[LENGTH] = bundle?.source.length ?? 0;
    Atomics.add(this.words, GENERATION, 1);
    unlock(this.words, LOCK);
  }

  /** A verified copy, which later installs leave alone. */
  read(): Bundle | undefined {
    lock(this.words, LOCK);
    const copy = Buffer.from(this.bytes.subarray(VERSION_AT, BUNDLE_AT + this.words[LENGTH]!));
    unlock(this.words, LOCK);
    const source = copy.subarray(VERSION_BYTES);
    const bundle = source.length > 0 ? bundleOf(source) : undefined;
    checkVersion(copy.subarray(0, VERSION_BYTES), bundle?.version);
    return bundle;
  }

  /** Verifies a little more of the code, and returns whether it has come to the end. */
  scrub(): boolean {
    lock(this.words, LOCK);
    try {
      const { generation, sizeBytes } = this;
      const version = this.bytes.subarray(VERSION_AT, BUNDLE_AT);
      if (sizeBytes === 0) {
        checkVersion(version, undefined);
        return true;
      }
      if (sizeBytes >>> 0 > storeLimits.codeBytesMax) throw damaged('the deployed code');
      if (this.scrubbed?.generation !== generation) {
        this.scrubbed = { generation, hash: createHash('sha256'), bytes: 0 };
      }
      const { hash, bytes: start } = this.scrubbed;
      const end = Math.min(start + SCRUB_STEP_BYTES, sizeBytes);
      hash.update(this.bytes.subarray(BUNDLE_AT + start, BUNDLE_AT + end));
      this.scrubbed.bytes = end;
      if (end < sizeBytes) return false;
      this.scrubbed = undefined;
      checkVersion(version, hash.digest().subarray(0, VERSION_BYTES));
      return true;
    } finally {
      unlock(this.words, LOCK);
    }
  }

  /** Adds the code to a digest of the keys. Only while no command runs. */
  addTo(digest: string): string {
    return digestWith(this.bytes.subarray(VERSION_AT, BUNDLE_AT), digest);
  }
}
