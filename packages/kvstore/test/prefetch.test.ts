import { Reader } from '@psmr/core';
import { expect, test } from 'vitest';
import { Driver, encode } from './harness.js';

const commandsOn = (key) => [
  { op: 'put', key, value: 'value' },
  { op: 'get', key },
  { op: 'cas', key, expected: 'value', value: '1' },
  { op: 'incr', key },
  { op: 'txn', commands: [{ op: 'get', key }] },
  { op: 'scan', prefix: key, limit: 1 },
  { op: 'del', key: `${key}0` },
];

test('announcing commands changes no reply and no state, whether or not they then run', () => {
  const [plain, hinted] = [new Driver(), new Driver()];
  for (const keys of [1, 3, 64, 300]) {
    const commands = Array.from({ length: keys }, (_, i) => commandsOn(`key${i}`)).flat();
    const neverRun = commandsOn('other');
    for (const command of [...commands, ...neverRun]) {
      hinted.store.prefetch(new Reader(encode(command)));
    }
    expect(commands.map((command) => hinted.run(command))).toEqual(
      commands.map((command) => plain.run(command)),
    );
    expect(hinted.store.summary()).toEqual(plain.store.summary());
  }
});
