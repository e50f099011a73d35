// How the store's memory is reserved and divided.
//
// A key's hash picks one of 1,024 segments, the same one on every replica. Each segment is a small
// hash table. Segments are dealt out to shards, and a shard is one lock and one heap in one region
// of memory. The number of shards follows the capacity and shows in no state and no reply.

import { PsmrError } from '@psmr/core';
import { isAddressSpaceRationed } from './address-space.js';
import { type CompactionPolicy, compactionPolicy } from './compaction-policy.js';
import { GAUGES_BYTES } from './gauges.js';
import { REMOVALS_BYTES } from './removals.js';

export const SEGMENTS = 1024;

const MiB = 2 ** 20;
const GiB = 2 ** 30;
export const CAPACITY_BYTES_MIN = MiB;
export const CAPACITY_BYTES_MAX = 64 * GiB;
/** More would fill less evenly, and each keeps resident the most that it has ever held. */
const SHARDS_MAX = 32;
/** Under a limit this small, a few large values weigh much in a shard, so there are half as many. */
const SMALL_LIMIT_BYTES = 512 * MiB;
/** A smaller shard would have too little spare room for the largest commands. */
const SPLIT_SHARD_BYTES_MIN = 256 * MiB;
const ARENA_BYTES_MAX = 2 * GiB;
const PLAIN_BUFFER_BYTES_MAX = 64 * MiB;
const PAGE_BYTES = 64 * 1024;
/** So that every address is a positive 32-bit integer. */
const REGION_BYTES_MAX = 2 * GiB - PAGE_BYTES;

/** What a key takes in the ordered index. */
export const ORDER_BYTES = 16;
/** No key takes less in its shard: the smallest entry, and a cell. */
const KEY_BYTES_MIN = 40;
const ORDER_ARENA_BYTES_MAX = 4 * GiB;

/** Past this part of its region, a shard is crowded and growth is refused. */
export const SHARD_FILL_MAX = 1 / 3;
/** Commands that were admitted before that can take it this far. */
export const SHARD_FILL_CEILING = 7 / 16;

/** A shard that is not crowded has a free block this large. */
export function spareBytes(regionBytes: number): number {
  return regionBytes >> 4;
}

/** All that a thread needs to reach the store. It survives `structuredClone`. */
export interface Layout {
  readonly gauges: SharedArrayBuffer;
  readonly removals: SharedArrayBuffer;
  /** The nodes of the ordered index. */
  readonly order: SharedArrayBuffer;
  /** A power of two of them. */
  readonly regions: readonly { readonly arena: SharedArrayBuffer; readonly start: number }[];
  readonly regionBytes: number;
  readonly compaction: CompactionPolicy;
  /** Decides where a key sits within its segment's table, and nothing that can be observed. */
  readonly secret: number;
}

type Regions = Pick<Layout, 'regions' | 'regionBytes' | 'order'>;

/** Without a capacity it takes the largest, or where address space is rationed, one that suits the limit. */
export function createLayout(maxMemoryBytes: number, capacityBytes: number | undefined): Layout {
  const modestBytes =
    maxMemoryBytes === Infinity ? 32 * GiB : Math.max(4 * maxMemoryBytes, 4 * GiB);
  const fallbackBytes = capacityBytes ?? Math.min(modestBytes, CAPACITY_BYTES_MAX);
  const shardsMax = maxMemoryBytes <= SMALL_LIMIT_BYTES ? SHARDS_MAX / 2 : SHARDS_MAX;
  const ampleBytes = (CAPACITY_BYTES_MAX * shardsMax) / SHARDS_MAX;
  const wantedBytes = capacityBytes ?? (isAddressSpaceRationed() ? fallbackBytes : ampleBytes);
  const { regions, regionBytes, order } = reserveEither(wantedBytes, fallbackBytes, shardsMax);
  return {
    gauges: new SharedArrayBuffer(GAUGES_BYTES),
    removals: new SharedArrayBuffer(REMOVALS_BYTES),
    order,
    regions,
    regionBytes,
    compaction: compactionPolicy(maxMemoryBytes, regions.length, regionBytes),
    secret: crypto.getRandomValues(new Int32Array(1))[0]!,
  };
}

function reserveEither(capacityBytes: number, fallbackBytes: number, shardsMax: number): Regions {
  try {
    return reserveRegions(capacityBytes, shardsMax);
  } catch (cause) {
    if (fallbackBytes < capacityBytes)
      return reserveEither(fallbackBytes, fallbackBytes, shardsMax);
    throw new PsmrError(
      'OUT_OF_MEMORY',
      `cannot reserve ${capacityBytes} bytes of address space for the store; lower --max-memory or raise ulimit -v`,
      { cause },
    );
  }
}

function reserveRegions(capacityBytes: number, shardsMax: number): Regions {
  let count = 1;
  while (count < shardsMax && capacityBytes >= 2 * count * SPLIT_SHARD_BYTES_MIN) count *= 2;
  const pages = Math.floor(capacityBytes / count / PAGE_BYTES);
  const regionBytes = Math.min(pages * PAGE_BYTES, REGION_BYTES_MAX);
  const regions: Layout['regions'][number][] = [];
  while (regions.length < count) {
    const share = Math.min(count - regions.length, Math.floor(ARENA_BYTES_MAX / regionBytes));
    const arena = reserve(share * regionBytes);
    for (let i = 0; i < share; i++) regions.push({ arena, start: i * regionBytes });
  }
  const orderPages = Math.ceil((count * pages * ORDER_BYTES) / KEY_BYTES_MIN);
  return {
    regions,
    regionBytes,
    order: reserve(Math.min(orderPages * PAGE_BYTES, ORDER_ARENA_BYTES_MAX)),
  };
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
