import { expect, test } from 'vitest';
import { readdressDirectory } from '../../src/index.js';
import { PATH, withLog } from '../support/machine.js';

test.each(['kill', 'powerCut'])('a %s during readdress keeps all of it or none', async (crash) => {
  const original = await withLog(2);
  const moved = { 2: 'new:2', 3: 'new:3' };
  const outcomes = new Set();
  for (let step = 0, reached = true; reached; step++) {
    const machine = original.copy({ seed: step });
    const disarm = machine.atStep(step, () => machine.disk[crash]());
    await machine.run(readdressDirectory(PATH, moved, { disk: machine.disk }));
    reached = disarm();
    const storage = await machine.open();
    expect(storage.recover().entries).toHaveLength(2);
    const [{ address }] = storage.identity.membership.members;
    outcomes.add(JSON.stringify([address, storage.metadata.get('addresses')]));
  }
  expect([...outcomes].map((outcome) => JSON.parse(outcome))).toEqual([
    ['127.0.0.1:7402', null],
    ['new:2', moved],
  ]);
});
