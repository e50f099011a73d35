const MiB = 2 ** 20;
/** Smaller shares would make a small store stop its workers for next to no gain. */
const SHARE_BYTES_MIN = MiB / 4;
const SHARE_BYTES_WITHOUT_LIMIT = 4 * MiB;

/** When the gaps in a shard's heap are worth closing. It survives `structuredClone`. */
export interface CompactionPolicy {
  /** A heap may spread this far, gaps and all, and be left alone. */
  readonly shareBytes: number;
  /** The gaps to bear, as a part of the bytes in use. Closing them moves all of those bytes. */
  readonly gapsRatio: number;
  /** More than this could leave a logged command without room. */
  readonly gapBytesMax: number;
}

/** A limit on memory is kept closely. Without one, memory is traded for less moving. */
export function compactionPolicy(
  maxMemoryBytes: number,
  shards: number,
  regionBytes: number,
): CompactionPolicy {
  const limited = maxMemoryBytes !== Infinity;
  const shareBytes = limited
    ? Math.max(maxMemoryBytes / shards, SHARE_BYTES_MIN)
    : SHARE_BYTES_WITHOUT_LIMIT;
  return {
    shareBytes: Math.min(shareBytes, regionBytes / 4),
    gapsRatio: limited ? 1 / 16 : 1 / 2,
    gapBytesMax: regionBytes / 16,
  };
}

export function isWorthCompacting(
  { shareBytes, gapsRatio, gapBytesMax }: CompactionPolicy,
  usedBytes: number,
  gapBytes: number,
): boolean {
  if (usedBytes + gapBytes <= shareBytes) return false;
  return gapBytes > Math.min(gapsRatio * Math.max(usedBytes, shareBytes), gapBytesMax);
}
