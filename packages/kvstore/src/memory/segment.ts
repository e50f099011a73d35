// A segment's record: a few words near the start of its shard, written under the shard's lock.
// In this folder `segment` is a segment's number, and `record` the index of its record's first word.

export const SEGMENT_WORDS = 8;

/** The address of the hash table, or 0 while there are no keys. */
export const TABLE = 0;
/** A power of two. */
export const TABLE_CELLS = 1;
export const TABLE_COUNT = 2;
/** The address of the deadline queue, or 0 while there are no deadlines. */
export const QUEUE = 3;
export const QUEUE_NODES_MAX = 4;
export const QUEUE_COUNT = 5;
/** Not 0 while an open snapshot has yet to finish with this segment. */
export const OWED = 6;
/** The first of the entries that are kept only for that snapshot. */
export const RETIRED = 7;

// The values of `OWED`, other than 0.
export const AWAITED = 1;
export const BEING_WRITTEN = 2;
