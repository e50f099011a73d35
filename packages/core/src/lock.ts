// A mutex in one word of shared memory. A thread that finds it taken spins briefly, because
// critical sections here are short, and then sleeps, because the holder may have lost its core.

const FREE = 0;
const HELD = 1;
const HELD_WITH_SLEEPERS = 2;
const SPINS_MAX = 64;

export function lock(words: Int32Array, at: number): void {
  if (Atomics.compareExchange(words, at, FREE, HELD) !== FREE) lockContended(words, at);
}

export function unlock(words: Int32Array, at: number): void {
  if (Atomics.exchange(words, at, FREE) === HELD_WITH_SLEEPERS) Atomics.notify(words, at, 1);
}

function lockContended(words: Int32Array, at: number): void {
  for (let spin = 0; spin < SPINS_MAX; spin++) {
    if (Atomics.load(words, at) !== FREE) continue;
    if (Atomics.compareExchange(words, at, FREE, HELD) === FREE) return;
  }
  while (Atomics.exchange(words, at, HELD_WITH_SLEEPERS) !== FREE) {
    Atomics.wait(words, at, HELD_WITH_SLEEPERS);
  }
}
