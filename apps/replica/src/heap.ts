import { getHeapStatistics, setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';

/** Up to this `--max-memory`, uncollected garbage would be a large part of the replica's memory. */
const TIGHT_HEAP_LIMIT_BYTES = 512 * 1024 * 1024;
const DEAD_BUFFER_BYTES_MAX = 16 * 1024 * 1024;
const LOOK_MS = 25;

/**
 * The store lies outside the heap, which stays small, but V8 counts the log's buffers against its
 * growth and would collect all of it for every few MiB written. This has it always let the heap grow
 * fourfold first, which is the most that it would choose by itself.
 */
export function tuneCollector(maxMemoryBytes = Number.POSITIVE_INFINITY): void {
  if (maxMemoryBytes > TIGHT_HEAP_LIMIT_BYTES) setFlagsFromString('--heap-growing-percent=300');
  else collectBuffersSooner();
}

/** Left to itself, V8 lets 64 MiB of dead buffers pile up. */
function collectBuffersSooner(): void {
  setFlagsFromString('--expose-gc');
  const collect: () => void = runInNewContext('gc');
  // Contexts that are made later, such as those of procedures, must not get it.
  setFlagsFromString('--no-expose-gc');
  let lowestBytes = Number.POSITIVE_INFINITY;
  setInterval(() => {
    const bytes = getHeapStatistics().external_memory;
    lowestBytes = Math.min(lowestBytes, bytes);
    if (bytes < lowestBytes + DEAD_BUFFER_BYTES_MAX) return;
    collect();
    // The first frees the buffers in the background, and the second waits for that.
    collect();
    lowestBytes = getHeapStatistics().external_memory;
  }, LOOK_MS).unref();
}
