import { expect, test } from 'vitest';
import { simulate } from '../src/sim/simulate.js';

const SEEDS_PER_TEST = 50;

const named = (seed) => (error) => {
  throw new Error(`replay with pnpm sim --seed ${seed}: ${error.message}`);
};

test.each([1, 51, 101, 151])(
  'every guarantee holds under the faults of 50 seeds from %i',
  async (first) => {
    const summaries = [];
    for (let seed = first; seed < first + SEEDS_PER_TEST; seed++) {
      summaries.push(await simulate(seed).catch(named(seed)));
    }
    for (const field of ['acknowledged', 'unknown', 'elections', 'membershipChanges']) {
      expect(summaries.filter((summary) => summary[field] > 1).length, field).toBeGreaterThan(2);
    }
  },
  120_000,
);

test.each([3, 4, 5])('seed %i replays event for event', async (seed) => {
  const traces = [[], []];
  for (const trace of traces) trace.push(await simulate(seed, (line) => trace.push(line)));
  expect(traces[0].length).toBeGreaterThan(5);
  expect(traces[1]).toEqual(traces[0]);
});
