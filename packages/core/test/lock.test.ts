import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import { lock, unlock } from '@psmr/core';
import { expect, test, vi } from 'vitest';

const [LOCK, READY, COUNTER, NEVER] = [0, 1, 2, 3];
const THREADS = 4;
const ROUNDS = 50_000;

// The counter is read and written without atomics, and now and then its holder sleeps in between.
const counting = `
  const { words, url } = require('node:worker_threads').workerData;
  import(url).then(({ lock, unlock }) => {
    Atomics.add(words, ${READY}, 1);
    for (let round = 0; round < ${ROUNDS}; round++) {
      lock(words, ${LOCK});
      const seen = words[${COUNTER}];
      if (round % 2000 === 0) Atomics.wait(words, ${NEVER}, 0, 0.2);
      words[${COUNTER}] = seen + 1;
      unlock(words, ${LOCK});
    }
  });
`;

test('the lock admits one thread at a time and wakes every sleeper', async () => {
  const words = new Int32Array(new SharedArrayBuffer(16));
  const workerData = { words, url: new URL('../dist/index.js', import.meta.url).href };
  lock(words, LOCK);
  const exits = Array.from({ length: THREADS }, () =>
    once(new Worker(counting, { eval: true, workerData }), 'exit'),
  );
  await vi.waitUntil(() => Atomics.load(words, READY) === THREADS, { timeout: 30_000 });
  expect(words[COUNTER]).toBe(0);
  unlock(words, LOCK);
  await Promise.all(exits);
  expect([words[COUNTER], words[LOCK]]).toEqual([THREADS * ROUNDS, 0]);
});
