import { expect, test } from 'vitest';
import { ReadWindow } from '../../src/upstream/read-window.js';

function windowWith(reads) {
  const sent = [];
  const window = new ReadWindow((read) => sent.push(read));
  for (let i = 0; i < reads; i++) window.add(i);
  let answered = 0;
  /** Answers all that are under way, and says how many take their place. */
  const round = async (replyBytes) => {
    for (const end = sent.length; answered < end; answered++) window.onReply(replyBytes);
    await Promise.resolve();
    return sent.length - answered;
  };
  return { window, sent, round };
}

test('small replies double the window, large ones shrink it, and order is kept', async () => {
  const { sent, round } = windowWith(1000);
  expect(sent).toHaveLength(16);
  expect([await round(100), await round(100), await round(5 << 20), await round(100)]).toEqual([
    32, 64, 2, 4,
  ]);
  expect(sent).toEqual(sent.map((_, i) => i));
});

test('after a failure, the reads that wait do not fail one window at a time', async () => {
  const { window, sent } = windowWith(1000);
  window.onFailure();
  await Promise.resolve();
  expect(sent).toHaveLength(1000);
});

test('reads of closed connections are neither sent nor kept, and the others keep their order', async () => {
  const sent = [];
  const window = new ReadWindow((read) => sent.push(read.id));
  for (let id = 0; id < 16; id++) window.add({ id, abandoned: false });
  for (let id = 16; id < 100_000; id++) window.add({ id, abandoned: id % 25_000 !== 0 });
  expect(window.waiting.length).toBeLessThanOrEqual(1024);
  for (let left = 16; left > 0; left--) window.onReply(1);
  await Promise.resolve();
  expect(sent.slice(16)).toEqual([25_000, 50_000, 75_000]);
});
