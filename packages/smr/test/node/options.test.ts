// A program in JavaScript may read its options from JSON, which has null and no undefined.

import { initDirectory, openStorage } from '@psmr/storage';
import { MemoryDisk } from '@psmr/storage/memory-disk';
import { expect, test } from 'vitest';
import { jsonMachine, Replica } from '../../src/index.js';
import { fill, foundingMembership, scenario } from '../support/simulator.js';

scenario(
  'a snapshotEvery of null asks for no snapshots',
  { seeds: 1, replica: { snapshotEvery: null } },
  async ({ world, client, leader }) => {
    await fill(client, 3);
    await world.sleep(500);
    expect(leader.replica.stats().snapshots).toBe(0);
  },
);

test("a runtime of null stands for Node's", async () => {
  const disk = new MemoryDisk();
  await initDirectory(
    '/data',
    { id: 1, clusterName: 'one', membership: foundingMembership(1) },
    { disk },
  );
  const storage = await openStorage('/data', { disk });
  const machine = jsonMachine({ initial: {}, apply() {} });
  const transport = { async start() {}, setMembers() {}, sendToPeer() {}, async close() {} };
  const parts = { ...storage.identity, machine, storage, transport, runtime: null };
  const replica = await Replica.start(parts);
  await replica.close();
  expect(await replica.stopped).toBeUndefined();
});
