/** Words that different threads write are kept this far apart, each on a cache line of its own. */
export const LINE_WORDS = 16;

/** Counters start just short of wrapping, so that every run crosses 2³¹ and not only a long one. */
export const COUNTER_START = 2 ** 31 - 100;

export const NO_TICKET = -1;

export function sharedWords(count: number): Int32Array {
  return new Int32Array(new SharedArrayBuffer(4 * count));
}
