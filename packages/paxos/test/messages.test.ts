import { expect, test } from 'vitest';
import { parseMessage } from '../src/index.js';
import { accept, entriesOf } from './solo.js';

const prepare = { type: 'prepare', ballot: 1, commitIndex: 0 };
const promise = (entry) => ({ ...prepare, type: 'promise', entries: [entry] });
const [entry] = entriesOf(1, 'a');

test.each([
  accept({ firstSlot: 1.5 }),
  accept({ ballot: '1' }),
  accept({ values: 'a' }),
  accept({ campaigning: 1 }),
  { ...prepare, ballots: 1 },
  { ...prepare, ballots: [-1] },
  { ...prepare, type: 'promise', entries: 1 },
  promise({ ...entry, ballot: -1 }),
  promise({ ...entry, value: 'a' }),
  promise({ ...entry, omitted: 1 }),
])('a field of the wrong kind is refused: %j', (message) => {
  expect(() => parseMessage(message)).toThrow(/^bad \w+ in a Paxos/);
});

test.each([prepare, promise(entry), accept(), accept({ future: 1 })])(
  'optional fields may be missing, and unknown ones present: %j',
  (message) => {
    expect(parseMessage(message)).toBe(message);
  },
);
