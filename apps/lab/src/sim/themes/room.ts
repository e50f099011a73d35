// Stores and disks that fill up.

import { limits } from '@psmr/core';
import { Filler } from '../load/filler.js';
import { procedures } from './procedures.js';
import { largeValues } from './sizes.js';
import type { Theme } from './theme.js';

const KiB = 1024;

export const smallStores: Theme = {
  name: 'fill the store',
  chance: 0.1,
  excludes: [largeValues],
  setUp: (setup, random) => ({
    ...setup,
    segmentBytes: 64 * KiB,
    store: random.pick([{}, { maxMemoryBytes: 128 * KiB, capacityBytes: 4096 * KiB }]),
  }),
  begin({ cluster, recorder, themes }) {
    recorder.expectedCodes.add('STORE_FULL');
    const filler = new Filler(cluster.world, recorder, themes.has(procedures));
    const { maxMemoryBytes = Infinity } = cluster.setup.store ?? {};
    // The limit is judged before a command runs, and an open snapshot keeps what is overwritten.
    const usedBytesMax = 2 * (maxMemoryBytes + limits.commandBytesMax);
    cluster.monitor((host) => {
      const usedBytes = host.machine?.usedBytes ?? 0;
      if (usedBytes <= usedBytesMax) return;
      throw new Error(`exhaustion: the store of replica ${host.id} takes ${usedBytes} bytes`);
    });
    return { finish: () => filler.clear() };
  },
};

export const smallDisks: Theme = {
  name: 'another program fills the disk',
  chance: 0.12,
  excludes: [largeValues, smallStores],
  setUp: (setup, random) => ({
    ...setup,
    storeBytes: 4096 * KiB,
    segmentBytes: 8 * KiB,
    diskBytes: random.pick([600, 1000]) * KiB,
    // As on a real disk, what is on its way to a replica is small beside the disk's size.
    replica: {
      ...setup.replica,
      paxos: { ...setup.replica?.paxos, unsyncedBytesMax: 16 * KiB, messageBytesMax: 16 * KiB },
    },
  }),
  begin({ random, cluster, nemesis, recorder }) {
    recorder.expectedCodes.add('DISK_FULL');
    const filler = new Filler(cluster.world, recorder, false);
    const { diskBytes = Infinity } = cluster.setup;
    return {
      strike({ disk }) {
        // To the replica, another program's file is the same as a smaller disk.
        disk.setCapacity(Math.min(diskBytes, disk.usedBytes + random.pick([0, 20 * KiB])));
        nemesis.later(4000, () => disk.setCapacity(diskBytes));
        return true;
      },
      calm() {
        for (const { disk } of cluster.hosts) disk.setCapacity(diskBytes);
      },
      finish: () => filler.clear(),
    };
  },
};
