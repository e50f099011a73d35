import { setTimeout as delay } from 'node:timers/promises';
import { lock, PsmrError, unlock } from '@psmr/core';
import { expect, test } from 'vitest';
import { range } from './support/schedulers.js';
import { sequentially, startStream } from './support/stream.js';

const MiB = 2 ** 20;

function blockThisThread(ms) {
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);
}

/** For these workers, a short pause is as long as one of several minutes. */
async function startHurried(workers) {
  const stream = await startStream({ workers });
  await stream.run(range(workers).map(() => ({ hurried: true, raise: 1, waitFor: [1, workers] })));
  return stream;
}

test('workers outwait a main thread that pauses with large replies pending', async () => {
  const { send, run, replies, machine } = await startHurried(3);
  send(range(40).map(() => ({ replyBytes: MiB, raise: 3 })));
  // Sixteen replies fill the pages, and then each worker makes one that has to wait.
  machine.waitFor([3, 16 + 3]);
  blockThisThread(300);
  await run();
  expect(replies.filter((reply) => reply.startsWith(`${MiB} bytes`))).toHaveLength(40);
});

test('a worker outwaits a main thread that pauses while it holds a lock', async () => {
  const { send, run, replies, machine } = await startHurried(1);
  lock(machine.flags, 2);
  send([{ raise: 3, lockFlag: 2 }]);
  machine.waitFor([3, 1]);
  blockThisThread(100);
  unlock(machine.flags, 2);
  await run();
  expect(replies).toHaveLength(2);
});

test('while completions are paused none is delivered, and afterwards all are', async () => {
  const { send, run, replies, orders, executor } = await startStream();
  executor.pauseCompletions();
  send(range(40).map((i) => ({ replyBytes: i % 2 ? MiB : 10 })));
  await delay(100);
  expect([replies, executor.pending]).toEqual([[], 40]);
  executor.resumeCompletions();
  await run();
  expect(replies).toEqual(sequentially(orders).replies);
});

test('a PsmrError thrown on a worker keeps its class, code and message', async () => {
  const { run } = await startStream();
  const error = await run([{ fail: ['STATE_DAMAGED', 'a checksum differs'] }]).catch((e) => e);
  expect(error).toBeInstanceOf(PsmrError);
  expect(error).toMatchObject({ code: 'STATE_DAMAGED', message: 'a checksum differs' });
  expect(error.stack).toMatch(/machine\.js/);
});
