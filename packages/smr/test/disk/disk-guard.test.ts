import { silentLogger } from '@psmr/core';
import { expect, test } from 'vitest';
import { Alerts } from '../../src/base/alerts.js';
import { DiskGuard } from '../../src/snapshots/disk-guard.js';

test('a measurement that a snapshot overtakes does not make the disk look full', async () => {
  let freeBytes = 700;
  const storage = { space: async () => ({ freeBytes, draftBytes: 0, stalled: false }) };
  const footprint = {
    stateBytes: 250,
    storedBytes: 300,
    surplusBytes: 50,
    underWay: false,
    failures: 0,
  };
  const guard = new DiskGuard(storage, footprint, new Alerts(silentLogger));
  await guard.measure();
  const { stateBytesMax } = guard;
  expect(stateBytesMax).toBeGreaterThan(footprint.stateBytes);

  // The measurement sees the moment of the commit, when the old files and the new are all there.
  freeBytes = 100;
  const measuring = guard.tick() ?? guard.tick();
  footprint.underWay = true;
  await measuring;
  expect([guard.freeBytes, guard.stateBytesMax, guard.full]).toEqual([100, stateBytesMax, false]);
});
