import { expect, test } from 'vitest';
import { Random } from '../src/random.js';
import { faults } from '../src/sim/faults/faults.js';
import { drawPlan } from '../src/sim/plan.js';
import { simulate } from '../src/sim/simulate.js';
import { themes } from '../src/sim/themes/index.js';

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

test('every kind of fault is drawn within 500 seeds', async () => {
  const unseen = new Set([
    ...[...faults, ...themes].map(({ name }) => name),
    'topple the leader, and hold what it sends',
    'topple the leader, and drop what it sends',
  ]);
  for (let seed = 1; seed <= 500 && unseen.size > 0; seed++) {
    // While some theme is unseen, only the seeds that have such a theme are worth their time.
    const wanted = themes.filter(({ name }) => unseen.has(name));
    const drawn = drawPlan(new Random(seed)).themes;
    if (wanted.length > 0 && !wanted.some((theme) => drawn.has(theme))) continue;
    await simulate(seed, (line) => unseen.delete(line.split(' FAULT ')[1])).catch(named(seed));
  }
  expect([...unseen]).toEqual([]);
}, 120_000);

test.each([3, 4, 5, 6])('seed %i replays event for event', async (seed) => {
  const traces = [[], []];
  for (const trace of traces) trace.push(await simulate(seed, (line) => trace.push(line)));
  expect(traces[0].length).toBeGreaterThan(5);
  expect(traces[1]).toEqual(traces[0]);
});
