// Jepsen's histories of one etcd register, with their verdicts, from ahorn/linearizability-checker
// by way of Porcupine (Anish Athalye, MIT licence).

import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { checkHistory } from '../src/history/index.js';

const folder = new URL('../../../../shared/data/jepsen-etcd/', import.meta.url);
const linesOf = (name) => readFileSync(new URL(name, folder), 'utf8').trim().split('\n');

function operationsOf(name) {
  const operations = [];
  const open = new Map();
  for (const [time, line] of linesOf(name).entries()) {
    const [, client, event, kind, argument] = /- (\d+)\s+:(\w+)\s+:(\w+)\s+(.*)/.exec(line);
    const [first = null, second] = argument.match(/\d+/g) ?? [];
    if (event === 'invoke') {
      const command = {
        read: { op: 'get' },
        write: { op: 'put', value: first },
        cas: { op: 'cas', expected: first, value: second },
      }[kind];
      open.set(client, { client, start: time, outcome: 'unknown', key: 'register', ...command });
      operations.push(open.get(client));
    } else if (!argument.includes('timed-out')) {
      const result = { read: first, write: null, cas: event === 'ok' }[kind];
      Object.assign(open.get(client), { end: time, outcome: 'ok', result });
    }
  }
  return operations;
}

test('all 75 Jepsen histories of etcd get their known verdicts', () => {
  const rows = linesOf('verdicts.tsv')
    .slice(1)
    .map((line) => line.split('\t'));
  const words = { true: 'linearizable', false: 'not-linearizable' };
  expect(rows).toHaveLength(75);
  expect(rows.map(([name]) => [name, checkHistory(operationsOf(name)).verdict])).toEqual(
    rows.map(([name, verdict]) => [name, words[verdict]]),
  );
});
