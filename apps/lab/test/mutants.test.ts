import { expect, test } from 'vitest';
import { mutantsOf } from '../src/mutation/mutants.js';

const sourcesOf = (source) => mutantsOf('leader.js', source).map((mutant) => mutant.source);

test.each([
  [
    'if (a < b) go();',
    ['if (a <= b) go();', 'if (a >= b) go();', 'if (false) go();', 'if (a < b) ;'],
  ],
  [
    'const next = this.round + 1;',
    ['const next = this.round;', 'const next = this.confirmedRound + 1;'],
  ],
  ['const slot = context.acceptor.received;', ['const slot = context.acceptor.commitIndex;']],
  ['const { synced } = acceptor;', ['const { received: synced } = acceptor;']],
  [
    'const both = a && !b;',
    ['const both = (a);', 'const both = ((a) || (!b));', 'const both = a && b;'],
  ],
])('%s is mutated', (source, mutated) => {
  expect(sourcesOf(source)).toEqual(expect.arrayContaining(mutated));
  expect(sourcesOf(source)).not.toContain(source);
});

test('assertions are left alone', () => {
  expect(sourcesOf('invariant(a < b, "in order");')).toEqual([]);
});
