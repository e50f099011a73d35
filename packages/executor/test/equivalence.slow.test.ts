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

/** A scheduler that was written before there were prefixes, and so sees only the keys. */
function knowingOnlyKeys(window) {
  const inner = schedulers[0].make(window);
  const keysOf = ({ hashes, writes, count, barrier }) => ({
    hashes,
    writes,
    count,
    barrier,
    prefixCount: 0,
  });
  return {
    window,
    insert: (ticket, access, ready) => inner.insert(ticket, keysOf(access), ready),
    isFree: (access) => inner.isFree(keysOf(access)),
    remove: (ticket, ready) => inner.remove(ticket, ready),
    flush() {},
    share: () => inner.share(),
  };
}

test.each([...schedulers, { name: 'one that knows only keys', make: knowingOnlyKeys }])(
  'commands that claim prefixes give the sequential outcome on real threads: $name',
  async ({ make }) => {
    const seed = 17;
    const random = seeded(seed);
    const prefix = () => `${random(130)}`.slice(0, random(4));
    const stream = await startStream({ scheduler: make(64), workers: 4 });
    const order = () => ({
      ...randomOrder(random, 130),
      readPrefix: random(5) === 0 ? [prefix()] : [],
      writePrefix: random(15) === 0 ? [prefix()] : [],
    });
    for (let burst = 0; burst < 10; burst++) await stream.run(range(200).map(order));
    expectSequentialOutcome(stream, `seed ${seed}`);
  },
);
