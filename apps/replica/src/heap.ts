import { setFlagsFromString } from 'node:v8';

/** Up to this `--max-memory`, uncollected garbage would be a large part of the replica's memory. */
const TIGHT_HEAP_LIMIT_BYTES = 512 * 1024 * 1024;

/**
 * The store lies outside the heap, which stays small, but V8 counts the log's buffers against its
 * growth and would collect all of it for every few MiB written. This has it always let the heap grow
 * fourfold first, which is the most that it would choose by itself.
 */
export function collectLessOften(maxMemoryBytes = Number.POSITIVE_INFINITY): void {
  if (maxMemoryBytes > TIGHT_HEAP_LIMIT_BYTES) setFlagsFromString('--heap-growing-percent=300');
}
