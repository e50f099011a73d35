import { expect, test } from 'vitest';
import { accept, Machine } from '../support/machine.js';

test('a report gives the ballot of the last slot, which need not be the highest', async () => {
  const machine = new Machine();
  await machine.init();
  expect((await machine.inspect()).slots).toMatchObject({ last: 0, lastBallot: 0 });
  const storage = await machine.open();
  await storage.append(accept(1, ['a', 'b'], 3));
  await storage.append(accept(1, ['c'], 5));
  await storage.close();
  expect((await machine.inspect()).slots).toMatchObject({ last: 2, lastBallot: 3 });
});
