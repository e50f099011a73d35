import type { LogPosition } from '@psmr/core';

const WARM_UP_ROUNDS = 12;

/** The sfc32 generator, seeded by a place in the log. Replays depend on its exact output. */
export function randomAt({ timeMs, slot, offset }: LogPosition): () => number {
  let a = timeMs | 0;
  let b = slot | 0;
  let c = offset | 0;
  let counter = 1;
  const next = (): number => {
    const word = (a + b + counter) | 0;
    counter = (counter + 1) | 0;
    a = b ^ (b >>> 9);
    b = (c + (c << 3)) | 0;
    c = (((c << 21) | (c >>> 11)) + word) | 0;
    return word >>> 0;
  };
  for (let round = 0; round < WARM_UP_ROUNDS; round++) next();
  return () => ((next() >>> 5) * 2 ** 26 + (next() >>> 6)) / 2 ** 53;
}
