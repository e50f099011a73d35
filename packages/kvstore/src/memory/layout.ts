// How the store's memory is reserved and divided.
//
// A key's hash picks one of 1,024 segments, the same one on every replica. Each segment is a small
// hash table. Segments are dealt out to shards, and a shard is one lock and one heap in one region
// of memory. The number of shards follows the capacity and shows in no state and no reply.

import { REMOVALS_BYTES } from './removals.js';

export const SEGMENTS = 1024;

const MiB = 2 ** 20;
const GiB = 2 ** 30;
export const CAPACITY_BYTES_MIN = MiB;
export const CAPACITY_BYTES_MAX = 64 * GiB;
const SHARDS_MAX = 64;
/** A smaller shard would have too little spare room for the largest commands. */
const SPLIT_SHARD_BYTES_MIN = 256 * MiB;
const ARENA_BYTES_MAX = 2 * GiB;
const PLAIN_BUFFER_BYTES_MAX = 64 * MiB;
const PAGE_BYTES = 64 * 1024;

/** All that a thread needs to reach the store. It survives `structuredClone`. */
export interface Layout {
  readonly gauges: SharedArrayBuffer;
  readonly removals: SharedArrayBuffer;
  /** A power of two of them. */
  readonly regions: readonly { readonly arena: SharedArrayBuffer; readonly start: number }[];
  /** At most 1 GiB, so that every offset is a small integer. */
  readonly regionBytes: number;
  /** Decides where a key sits within its segment's table, and nothing that can be observed. */
  readonly secret: number;
}

export function reserveRegions(
  capacityBytes: number,
): Pick<Layout, 'regions' | 'regionBytes' | 'removals'> {
  let count = 1;
  while (count < SHARDS_MAX && capacityBytes >= 2 * count * SPLIT_SHARD_BYTES_MIN) count *= 2;
  const regionBytes = Math.floor(capacityBytes / count / PAGE_BYTES) * PAGE_BYTES;
  const regions: Layout['regions'][number][] = [];
  while (regions.length < count) {
    const share = Math.min(count - regions.length, Math.floor(ARENA_BYTES_MAX / regionBytes));
    const arena = reserve(share * regionBytes);
    for (let i = 0; i < share; i++) regions.push({ arena, start: i * regionBytes });
  }
  return { regions, regionBytes, removals: new SharedArrayBuffer(REMOVALS_BYTES) };
}

declare const WebAssembly: {
  Memory: new (pages: {
    initial: number;
    maximum: number;
    shared: true;
  }) => {
    buffer: SharedArrayBuffer;
  };
};

/**
 * Linux counts untouched plain buffers against `fork`, so a process that reserves more than the
 * machine has can start no child. A WebAssembly memory is the same kind of buffer without that.
 */
function reserve(bytes: number): SharedArrayBuffer {
  if (bytes <= PLAIN_BUFFER_BYTES_MAX) return new SharedArrayBuffer(bytes);
  const pages = bytes / PAGE_BYTES;
  try {
    return new WebAssembly.Memory({ initial: pages, maximum: pages, shared: true }).buffer;
  } catch {
    // There is no WebAssembly under --jitless, and no room for its guard pages under `ulimit -v`.
    return new SharedArrayBuffer(bytes);
  }
}
