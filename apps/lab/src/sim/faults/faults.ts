import type { Fault } from './nemesis.js';

/** The faults that any run may have. Themes bring more. */
export const faults: readonly Fault[] = [
  { name: 'kill -9', weight: 3, strike: (nemesis, host) => nemesis.crash(host, 'kill') },
  { name: 'power cut', weight: 3, strike: (nemesis, host) => nemesis.crash(host, 'powerCut') },
  {
    name: 'power cut everywhere',
    weight: 1.5,
    strike(nemesis) {
      for (const host of nemesis.cluster.hosts) nemesis.crash(host, 'powerCut');
    },
  },
  {
    name: 'power cut in mid-operation',
    weight: 3,
    strike(nemesis, host) {
      let left = nemesis.random.integer(1, 40);
      host.disk.watch(() => {
        if (--left === 0) nemesis.crash(host, 'powerCut');
      });
    },
  },
  {
    name: 'restart',
    weight: 1,
    strike(nemesis, host) {
      void host.replica?.close().then(() => nemesis.later(300, () => nemesis.revive(host)));
    },
  },
  {
    name: 'pause',
    weight: 2,
    strike(nemesis, { process }) {
      process.pause();
      nemesis.later(3000, () => process.resume());
    },
  },
  { name: 'isolate', weight: 3, strike: ({ cluster }, host) => cluster.isolate(host) },
  {
    name: 'cut some links one way',
    weight: 2,
    strike({ cluster, random }) {
      for (const from of cluster.hosts) {
        for (const to of cluster.hosts)
          if (random.chance(0.3)) cluster.network.cutOneWay(from.id, to.id);
      }
    },
  },
  { name: 'heal', weight: 5, strike: ({ cluster }) => cluster.network.heal() },
  {
    name: 'change the weather',
    weight: 2,
    strike({ cluster, random }) {
      cluster.network.weather = {
        loss: random.pick([0, 0.02, 0.2]),
        duplication: random.pick([0, 0.1]),
        delayMs: random.pick([0.5, 3, 20]),
        straggling: random.pick([0, 0.05]),
      };
    },
  },
  {
    name: 'break client connections',
    weight: 3,
    strike(nemesis) {
      for (const stream of nemesis.cluster.network.streams()) {
        stream.mute = true;
        if (nemesis.random.chance(0.8)) nemesis.later(50, () => stream.reset());
      }
    },
  },
  {
    name: 'skew the clock',
    weight: 1.5,
    strike: (nemesis, host) => nemesis.skew(host),
  },
  {
    name: 'slow the disk',
    weight: 1.5,
    strike({ random }, { disk }) {
      disk.setSyncMsMax(random.pick([2, 30, 200]));
      disk.setBytesPerMs(random.pick([100, 1000, Infinity]));
    },
  },
  {
    name: 'slow the workers elsewhere',
    weight: 2,
    strike: (nemesis, host) => nemesis.slowWorkers(host),
  },
  {
    name: 'fail a sync',
    weight: 0.5,
    strike(_, host) {
      host.expectedCodes.add('DISK_FAILED');
      host.disk.failNextSync();
    },
  },
  { name: 'flip a bit', weight: 1, strike: (nemesis, host) => nemesis.damage(host) },
];
