import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import { lock, Reader, unlock } from '@psmr/core';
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

test('a lock whose holder has died is an error, not a hang', () => {
  const words = new Int32Array(new SharedArrayBuffer(4));
  lock(words, LOCK);
  const wait = vi.spyOn(Atomics, 'wait').mockReturnValue('timed-out');
  expect(() => lock(words, LOCK)).toThrow(/died or hung/);
  wait.mockRestore();
});

test('what a reader gives out is a Buffer, whichever thread and memory it reads from', () => {
  const shared = new Uint8Array(new SharedArrayBuffer(4)).fill(104, 1);
  expect(new Reader(shared.subarray(2)).rest().toString()).toBe('hh');
});
