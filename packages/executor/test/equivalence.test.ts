import { describe, expect, test } from 'vitest';
import { randomCommand, range, schedulers, seeded } from './support/schedulers.js';
import { sequentially, startStream } from './support/stream.js';

function randomOrder(random, keys) {
  const order = { ...randomCommand(random, keys), cheap: random(3) === 0 };
  if (random(30) === 0) order.refuse = ['NO', `refusal ${random(1000)}`];
  if (random(20) === 0) order.bytes = 200 + random(5000);
  if (random(20) === 0) order.replyBytes = random(5000);
  return order;
}

function expectSequentialOutcome({ orders, replies, machine }, label) {
  const expected = sequentially(orders);
  expect(replies, label).toEqual(expected.replies);
  expect([...machine.cells], label).toEqual([...expected.cells]);
}

describe.each(schedulers)('$name', ({ make }) => {
  test.each([
    { seed: 1, workers: 0, window: 8, inline: true },
    { seed: 2, workers: 1, window: 1, inline: false },
    { seed: 3, workers: 3, window: 37, inline: true },
  ])('state and replies are sequential: %o', async ({ seed, window, ...options }) => {
    const random = seeded(seed);
    const stream = await startStream({ scheduler: make(window), ...options });
    for (let burst = 0; burst < 20; burst++) {
      const keys = 1 + random(60);
      await stream.run(range(1 + random(120)).map(() => randomOrder(random, keys)));
    }
    expectSequentialOutcome(stream, `seed ${seed}`);
    expect(stream.executor.pending).toBe(0);
  });
});

test.each(schedulers.filter(({ name }) => !name.includes('bucket')))(
  '16 workers on few keys never overlap or reorder a conflict: $name',
  async ({ make }) => {
    const seed = 16;
    const random = seeded(seed);
    const stream = await startStream({ scheduler: make(256), workers: 16 });
    await stream.run(range(15_000).map(() => randomOrder(random, 8)));
    expectSequentialOutcome(stream, `seed ${seed}`);
  },
);
