import { expect, test } from 'vitest';
import { runExample } from './run-example.js';

const SENTENCE = 'what a majority has chosen stays chosen whoever leads next';

test.each([1, 2, 3])('survivors finish what the dead leader began (seed %i)', async (seed) => {
  const lines = await runExample('paxos', [`${seed}`]);
  const wordsOf = (fate) => lines.flatMap((line) => line.split(` ${fate}: `).slice(1));
  expect(wordsOf('lives')).toEqual([SENTENCE, SENTENCE]);
  const [begun] = wordsOf('died');
  expect(SENTENCE.startsWith(`${begun} `)).toBe(true);
});
