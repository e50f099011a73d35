import { setFlagsFromString } from 'node:v8';

/**
 * The store lies outside the heap, which stays small, but V8 counts the log's buffers against its
 * growth and would collect all of it for every few MiB written. This has it always let the heap grow
 * fourfold first, which is the most that it would choose by itself.
 */
export function collectLessOften(): void {
  setFlagsFromString('--heap-growing-percent=300');
}
